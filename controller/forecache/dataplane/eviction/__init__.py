"""The built-in eviction policies, compiled.

Each policy is written twice: as a class for the agents in `forecache_agent.policies.eviction`, and
as a module of kernels in `policies` here. tests/simulator/test_policies.py checks that the two make
the same choices.

Start with `policy`, which says what such a module provides, and then `policies.lru`. `registry`
finds the modules, and `dispatch` calls the policy that is in use. `heap` and `history` are shared
by several policies, `second_hit` is a filter in front of any, and `plugin` runs users' own.
"""

from forecache.dataplane.eviction.dispatch import admit, make_room, offer, remove, touch
from forecache.dataplane.eviction.registry import LAYOUT, POLICIES, use

__all__ = ["LAYOUT", "POLICIES", "admit", "make_room", "offer", "remove", "touch", "use"]
