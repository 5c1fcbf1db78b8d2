"""Strategies: what runs a network slot after slot, in the simulator and live alike.

Start with `base`, the interface, and `choosing`, which makes one from its name. `adaptive` is the
default. `reactive` has the schemes with no planner, `steered` two papers' baselines, and `homes`
spreads names over caches by a hash.
"""

from forecache.strategies.base import Strategy
from forecache.strategies.choosing import DEFAULT, Settings, create, names

__all__ = ["DEFAULT", "Settings", "Strategy", "create", "names"]
