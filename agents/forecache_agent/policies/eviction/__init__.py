"""Which object leaves the reactive part of a store. `base` is the interface.

Each built-in policy is written twice: here in `queues` or `ranked`, and compiled for the simulator
in the module of the same name in `forecache.dataplane.eviction`. tests/simulator/test_policies.py
holds the two to each other.
"""

from forecache_agent.policies.eviction.base import POLICIES, Eviction, create, register
from forecache_agent.policies.eviction.queues import Fifo, Lru, S3Fifo, SegmentedLru
from forecache_agent.policies.eviction.ranked import Lfu, RandomEviction

__all__ = [
    "POLICIES",
    "Eviction",
    "Fifo",
    "Lfu",
    "Lru",
    "RandomEviction",
    "S3Fifo",
    "SegmentedLru",
    "create",
    "register",
]
