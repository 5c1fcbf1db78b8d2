"""The public names for plug-ins that add an eviction policy, from `policies.eviction`."""

from forecache_agent.policies.eviction import (
    POLICIES,
    Eviction,
    Fifo,
    Lfu,
    Lru,
    RandomEviction,
    S3Fifo,
    SegmentedLru,
    create,
    register,
)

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
