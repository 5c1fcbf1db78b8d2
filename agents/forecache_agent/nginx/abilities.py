"""The strategies, policies and features that an nginx node tells the controller it supports."""

from forecache_proto.v1 import control_pb2 as pb

ABILITIES = pb.Abilities(
    kind="nginx",
    admissions=["none", "lce", "lcd", "edge"],
    evictions=["saved-delay", "gdsf", "w-tinylfu", "s3fifo", "slru", "lfu", "lru"],
    features=["local_share", "second_hit"],
    reaches_origins=True,
)

PURGE_MEMORY_S = 60
"""For so long after an object is invalidated, misses for it go straight to the origin.

A neighbour may not have heard of the invalidation yet. The simulator follows the same rule.
"""
