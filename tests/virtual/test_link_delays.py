"""Agents measure their links, and the network file may be wrong about them or say nothing."""

import asyncio
from dataclasses import replace

import pytest

from forecache.formats import Reading, Roles, load_network
from forecache.formats.network.graphml import to_graphml
from forecache.formats.network.yaml_format import to_yaml
from forecache.service.problems import problems
from tests.virtual.diamond import NET, Scripted
from tests.virtual.loop import virtual
from tests.virtual.streams import Build
from tests.virtual.world import World

LINK = {"node": "edge", "neighbour": "mid"}  # The file gives it 1 ms.
UNSTATED = replace(NET, links=tuple(replace(link, measure_delay=True) for link in NET.links))


def set_real_delay(world, delay_ms, jitter_ms=0):
    for ends in ("edge", "mid"), ("mid", "edge"):
        world.wires.directions[ends].delay_s = delay_ms / 1000
        world.wires.directions[ends].jitter_s = jitter_ms / 1000


def next_hop(world):
    return world.session("edge").sync.running.wiring.prefixes["/"]


def planned_delay_ms(world):
    planned = world.controller.planning.loop.planned_for
    return planned and planned.link(planned.index["edge"], planned.index["mid"]).delay_ms


@virtual
async def test_stated_delay_that_is_far_off_is_named_until_it_is_right(caplog):
    async with World(NET, Scripted, has_link_keys=True) as world:
        set_real_delay(world, 7)
        await asyncio.sleep(10)
        warning = (
            'link "edge"-"mid" has a delay of 1 ms in the network file, but its agents measure 7'
        )
        assert problems(world.controller) == [f"The {warning} ms."]
        assert caplog.text.count(warning) == 1
        metric = world.metrics()
        assert metric("link_measured_delay_seconds", **LINK) == pytest.approx(0.007)
        assert metric("link_delay_far_off") == metric("link_delay_far_off", **LINK) == 1
        assert (next_hop(world), planned_delay_ms(world)) == ("mid", 1)
        set_real_delay(world, 1.5)
        await world.until(lambda: not problems(world.controller), timeout_s=5)


@virtual
async def test_queue_that_comes_and_goes_is_not_taken_for_the_delay():
    async with World(NET, Scripted, slot_s=10) as world:
        await asyncio.sleep(5)
        set_real_delay(world, 1, jitter_ms=200)
        await asyncio.sleep(45)
        assert world.metrics()("link_measured_delay_seconds", **LINK) == pytest.approx(0.001)
        await world.until(lambda: problems(world.controller), timeout_s=30, step_s=1)


@virtual
async def test_measurement_is_used_where_the_file_gives_no_delay():
    async with World(UNSTATED, Scripted) as world:
        set_real_delay(world, 7)
        world.start_load(rate_per_s=5)
        await world.until(lambda: (next_hop(world), planned_delay_ms(world)) == ("side", 7), 10)
        assert not problems(world.controller)

        world.kill_controller()
        world.start_controller()
        await world.until(lambda: world.session("edge").sync.version, step_s=0.001)
        assert next_hop(world) == "side"  # Not even its first wiring has the file's guess.

        world.reload(NET)
        set_real_delay(world, 7)
        await world.until(lambda: next_hop(world) == "mid" and problems(world.controller), 5)


@virtual
async def test_link_to_an_older_agent_is_not_measured():
    world = World(UNSTATED, Scripted)
    world.builds["mid"] = Build(revision=3)
    async with world:
        await asyncio.sleep(10)
        measured = world.controller.fleet.delays.measured_ms
        assert len(measured) == 4 and not any("mid" in ends for ends in measured)


@virtual
async def test_emulated_link_is_not_measured():
    async with World(UNSTATED, Scripted, emulate=True) as world:
        await asyncio.sleep(10)
        assert not world.controller.fleet.delays.measured_ms


@pytest.mark.parametrize("write", [to_yaml, to_graphml])
def test_file_and_its_conversion_say_which_delays_are_guesses(write, tmp_path):
    (file := tmp_path / "net.yaml").write_text(
        "nodes: [{name: u, role: user}, a, b, c]\n"
        "links: [[u, a, 2], [a, b], {a: b, b: c, delay: 9, measure_delay: true}]"
    )
    network = load_network(file, reading=(reading := Reading()))
    assert not any("did not use" in note for note in reading.notes)
    (converted := tmp_path / "converted").write_text(write(network))
    for each in network, load_network(converted):
        assert [link.measure_delay for link in each.links] == [False, True, True, True]


@pytest.mark.parametrize(("delay_ms", "is_guess"), [(None, True), (5, False)])
def test_delay_of_an_added_origin_is_a_guess_unless_the_user_gives_it(delay_ms, is_guess):
    network = load_network("topozoo/Abilene", Roles(origin_delay_ms=delay_ms))
    assert network.links[-1].measure_delay == is_guess
