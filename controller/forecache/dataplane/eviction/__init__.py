"""The built-in eviction policies, compiled. Start with `dispatch`.

Each is written twice: here in `queues` or `ranked`, and for the agents in the module of that name
in `forecache_agent.policies.eviction`, which says what it does and names its paper.
tests/simulator/test_policies.py holds the two to each other.
"""

from forecache.dataplane.eviction.base import POLICIES, PYTHON, remove
from forecache.dataplane.eviction.dispatch import admit, admit_seen, make_room, touch

__all__ = ["POLICIES", "PYTHON", "admit", "admit_seen", "make_room", "remove", "touch"]
