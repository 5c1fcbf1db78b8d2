"""Every planner directs real agents, and the hit rate that they measure is the model's."""

import pytest

from forecache import formats, planners
from tests.support.commands import EXAMPLES
from tests.virtual.loop import virtual
from tests.virtual.world import World

CAMPUS = formats.load_network(EXAMPLES / "campus.graphml")


@pytest.mark.parametrize("planner", planners.names())
@virtual
async def test_every_planner_runs_live(planner):
    trace = formats.read_trace(EXAMPLES / "trace.csv", CAMPUS)
    async with World(CAMPUS, planner, slot_s=0) as world:
        for slot in trace.between(0, 300), trace.between(300, 600):
            for node, obj in zip(slot.node, slot.obj, strict=True):
                await world.fetch(CAMPUS.names[node], trace.names[obj])
            summary = await world.close_slot()
        assert (summary.counters.requests, world.retransmissions) == (300, 0)
        assert 0.2 < summary.hit_rate == pytest.approx(summary.model_hit_rate, abs=0.03)
