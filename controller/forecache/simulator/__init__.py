"""Replays a trace through the live controller's slot code, with compiled routers."""

from forecache.simulator.figures import Result, SlotFigures
from forecache.simulator.run import simulate

__all__ = ["Result", "SlotFigures", "simulate"]
