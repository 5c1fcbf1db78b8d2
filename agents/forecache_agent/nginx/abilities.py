"""What nginx can do, as its agent tells the controller."""

from forecache_proto.v1 import control_pb2 as pb

ABILITIES = pb.Abilities(
    kind="nginx",
    admissions=["none", "lce", "lcd", "edge"],
    evictions=["lru"],
    own_hash=True,
    reaches_origins=True,
)
