"""Eviction policies, which choose the object that leaves the reactive part of a full cache.

`base` defines the interface. The built-in policies are in `queues` and `ranked`, and `wrappers` has
two additions that work with any policy.

The simulator has a compiled version of each built-in policy, in `forecache.dataplane.eviction`.
tests/simulator/test_policies.py checks that both versions make the same choices.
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
