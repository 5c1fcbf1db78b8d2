"""Runs a strategy on a trace: the live controller's slot code, round `forecache.dataplane`.

Start with `run`. `agents` makes the reports, `signalling` measures the messages, and `figures` sums
up. `footprint` estimates a run's memory, and `cacheability` describes a trace for `check`.
"""

from forecache.simulator.figures import Result, SlotFigures
from forecache.simulator.run import simulate

__all__ = ["Result", "SlotFigures", "simulate"]
