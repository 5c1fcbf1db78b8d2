"""What a plug-in imports to add an eviction policy. The code is in `policies.eviction`."""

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
