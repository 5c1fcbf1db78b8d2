"""The compiled routers against the agents' own code, and against the live network."""

from random import Random

import numpy as np
import pytest

from forecache import strategies
from forecache.control import codec
from forecache.control.directives import Sync, router_states
from forecache.deployment.loopback import Deployment
from forecache.deployment.traffic import Traffic
from forecache.formats import Roles, load_network
from forecache.model import Capacity, Demand, Trace
from forecache.simulator import simulate
from forecache.synthetic import workloads
from forecache_agent.control.filler import Filler
from forecache_agent.control.state import ControlledState
from forecache_agent.faces.face import Face, Kind
from forecache_agent.policies.eviction import POLICIES
from forecache_agent.wire.packets import make_data, make_interest, scan_interest
from forecache_proto import names
from tests.support.bench import Bench
from tests.support.directed import NoLinks
from tests.support.networks import random_instance, star

ABILENE = load_network("topozoo/Abilene", Roles(Capacity(8)))


def on_the_bench(net, trace, strategy):
    """The hits and the latency that real forwarders give, with one request at a time."""
    bench, faces = Bench(), {}
    routers = [bench.forwarder(node.name, node.cache) for node in net.nodes]
    for link in net.links:
        a, b = net.index[link.a], net.index[link.b]
        faces[a, b], faces[b, a] = bench.link(link.a, link.b, link.delay_ms)
    sizes = dict(zip(map(names.from_text, trace.names), trace.size_bytes.tolist(), strict=True))
    states = router_states(net, Demand.from_rows(net, ()), strategy.start(net))
    for here, (node, forwarder) in enumerate(zip(net.nodes, routers, strict=True)):
        toward = [faces.get((here, hop)) for hop in net.paths.next_hop[here].tolist()]
        forwarder.routes.plan(
            {names.from_text(n.prefix): toward[o] for o, n in enumerate(net.nodes) if n.prefix},
            {
                b"s" + net.names[cache].encode(): toward[cache]
                for cache in net.caches
                if toward[cache]
            },
        )
        sync = Sync()
        sync.wanted = states[node.name]
        state = ControlledState(forwarder, Filler(forwarder), NoLinks(), node.name)
        assert state.apply(codec.directive_message(sync.next_directive(), 1)).HasField("ack")
        if node.prefix:
            face = forwarder.add_face(Face(Kind.LOCAL, None))
            face.send = lambda wire, at=forwarder, face=face: at.receive(
                face, make_data(name := scan_interest(wire).name.wire, bytes(sizes[name]))
            )
            forwarder.routes.register(names.from_text(node.prefix), face)
    apps = {node: bench.app(net.names[node]) for node in set(trace.node.tolist())}
    for node, obj in zip(trace.node.tolist(), trace.obj.tolist(), strict=True):
        apps[node].send(make_interest(names.from_text(trace.names[obj]), 4000))
        assert len(apps[node].packets()) == 1
    hits, delay_us = (sum(getattr(r.counters, c) for r in routers) for c in ("hits", "latency_us"))
    return hits / len(trace), delay_us / 1000 / len(trace)


def both(net, trace, name, eviction="lru"):
    made = [strategies.create(name, strategies.Settings(eviction=eviction)) for _ in range(2)]
    result = simulate(net, trace, made[0], slot_requests=len(trace))
    return on_the_bench(net, trace, made[1]), (result.hit_rate, result.latency_ms)


@pytest.mark.parametrize("name", ["none", "lce", "lcd", "cl4m", "hash-routing"])
def test_strategies_without_draws_agree_exactly(name):
    for seed in range(12):
        net, demand = random_instance(seed, objects=25)
        rows = np.random.default_rng(seed).choice(len(demand.obj), 200)
        agents, compiled = both(
            net, Trace(demand.names, demand.size_bytes, demand.node[rows], demand.obj[rows]), name
        )
        assert agents == pytest.approx(compiled, rel=1e-3)  # Agents round to microseconds.


@pytest.mark.parametrize("eviction", sorted(set(POLICIES.names()) - {"random"}))
@pytest.mark.parametrize("cache", [1, 12, "9kB"])
def test_eviction_policies_agree_exactly(eviction, cache):
    net = star(commons=1, cache=cache, core_cache=cache)
    trace = workloads.drifting(net, 2000, objects=80, alpha=0.7)
    trace.size_bytes[:] = [Random(k).randrange(100, 2000) for k in range(80)]
    agents, compiled = both(net, trace, "lce", eviction)
    assert agents == pytest.approx(compiled)


@pytest.mark.parametrize(
    ("name", "eviction"),
    [("probcache", "lru"), ("random", "lru"), ("p-lru", "lru"), ("lce", "random")],
)
def test_those_with_draws_agree_closely(name, eviction):
    agents, compiled = both(ABILENE, workloads.zipf(ABILENE, 6000, 200), name, eviction)
    assert agents[0] == pytest.approx(compiled[0], abs=0.02)


@pytest.mark.parametrize("name", ["lcd", "cp-dynamic", "adaptive", "lru-dynamic"])
async def test_live_network_agrees_with_the_simulator(name):
    trace, slot = workloads.zipf(ABILENE, 3000, 1000, alpha=0.8), 600
    async with (
        Deployment(ABILENE, [f"--strategy={name}"]) as live,
        Traffic.attached(live, trace) as traffic,
    ):
        slots = [
            await traffic.run_slot(trace.between(n, n + slot), 200) for n in range(0, 3000, slot)
        ]
    simulated = simulate(ABILENE, trace, name, slot_requests=slot)
    measured = sum(slot.hits for slot in slots) / 3000
    assert (traffic.faults.total(), measured > 0.1) == (0, True)
    assert measured == pytest.approx(simulated.hit_rate, abs=0.03)
    assert sum(s.fills for s in slots) == pytest.approx(3000 * simulated.fills_per_request, rel=0.3)
    assert name == "lcd" or sum(slot.peer_hits for slot in slots) > 0
