"""Strategies, which decide slot after slot what a network's caches do.

The same strategy runs in the simulator and under the live controller. Start with `base`, which has
the interface, and `choosing`, which creates a strategy from its name.

- `adaptive` is the default strategy.
- `learning` runs a planner on the learned forecast, and `hysteresis` makes its changes of pins pay.
- `reactive` has the strategies that have no planner, and `homes` hashes names to caches for them.
- `steered` has two baselines from papers, in which caches react and the controller steers requests.
"""

from forecache.strategies.base import Strategy
from forecache.strategies.choosing import DEFAULT, Settings, create, names

__all__ = ["DEFAULT", "Settings", "Strategy", "create", "names"]
