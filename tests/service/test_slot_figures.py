"""A running controller gives the figures of its slots to whoever asks."""

from forecache_proto.channels import open_channel
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1.control_pb2_grpc import OperatorStub
from tests.support.live import start_controller


async def test_watcher_is_given_every_slot_that_ends_on_the_controllers_clock(spawn):
    _, addresses = start_controller(spawn, "--slot-seconds=0.05")
    async with open_channel(addresses["control"].target) as channel:
        call = OperatorStub(channel).WatchSlots(pb.WatchSlotsRequest())
        summaries = [await call.read() for _ in range(5)]
    first = summaries[0].slot
    assert [summary.slot for summary in summaries] == list(range(first, first + 5))
    assert all(summary.seconds >= 0.04 for summary in summaries)
