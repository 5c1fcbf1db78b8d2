"""The simulator, which replays a trace under a caching strategy and reports what it achieved.

The trace is cut into slots. In each, the compiled routers of `forecache.dataplane` serve the
requests. The same control loop that runs in the live controller is then told what was asked for,
and its new plan is installed in the routers.

Start with `run`. `agents` builds the reports that real routers would send, `lifetimes` applies a
trace's TTLs and writes, `signalling` works out the size of the control messages, and `figures`
makes the result. `footprint` estimates a run's memory, and `cacheability` describes a trace for
`forecache check`.
"""

from forecache.simulator.figures import Result, SlotFigures
from forecache.simulator.run import simulate

__all__ = ["Result", "SlotFigures", "simulate"]
