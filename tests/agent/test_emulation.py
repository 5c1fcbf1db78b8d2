"""The agent's emulation of a link's delay, jitter, loss and queue."""

import asyncio
from dataclasses import replace
from random import Random

import pytest

from forecache_agent.faces.emulation import Emulator
from forecache_proto.v1 import control_pb2 as pb
from tests.virtual.diamond import NET, Scripted
from tests.virtual.loop import now, virtual
from tests.virtual.world import World


async def arrivals_ms(count, delay_ms=10, **emulation):
    """Send a burst of datagrams of 1,250 bytes, and return when each one arrives."""
    emulator = Emulator(Random(1))
    emulator.configure(pb.Neighbour(delay_ms=delay_ms, emulation=pb.Emulation(**emulation)))
    arrived = []
    start = now()
    for _ in range(count):
        emulator.carry(bytes(1250), lambda _: arrived.append((now() - start) * 1000))
    await asyncio.sleep(60)
    return arrived


@virtual
async def test_loss_is_a_percentage():
    assert len(await arrivals_ms(2000, loss_percent=30)) == pytest.approx(1400, abs=60)


@virtual
async def test_jitter_is_spread_evenly_to_both_sides_of_the_delay():
    arrived = await arrivals_ms(2000, jitter_ms=5)
    assert arrived[::500] + arrived[-1:] == pytest.approx([5, 7.5, 10, 12.5, 15], abs=0.3)


@virtual
async def test_queue_includes_the_datagrams_that_are_being_delayed():
    assert await arrivals_ms(50, max_queue_size=20) == pytest.approx([10] * 20)


@virtual
async def test_queue_drains_at_the_links_bandwidth():
    arrived = await arrivals_ms(50, delay_ms=0, max_queue_size=3, capacity_mbps=1)
    assert arrived == pytest.approx([0, 10, 20, 30])  # The first does not have to wait.


@virtual
async def test_link_of_the_network_file_loses_packets_until_a_reload_mends_it():
    async with World(NET, Scripted, emulate=True) as world:
        await world.fetch("u", *(f"/clean-{number}" for number in range(20)))
        assert world.retransmissions == 0
        lossy = replace(NET.links[0], loss_percent=10, jitter_ms=0.2, max_queue_size=20)
        for links, is_lossy in ((lossy, *NET.links[1:]), True), (NET.links, False):
            world.reload(replace(NET, links=links))
            await world.plans_pass(2)
            before = world.retransmissions
            await world.fetch("u", *(f"/{is_lossy}-{number}" for number in range(20)))
            assert (world.retransmissions > before) == is_lossy
