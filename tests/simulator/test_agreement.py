"""The compiled routers against the agents' own code, and against the live network."""

import numpy as np
import pytest

from forecache.deployment.loopback import Deployment
from forecache.deployment.traffic import Traffic
from forecache.formats import Roles, load_network
from forecache.model import Capacity, Trace
from forecache.simulator import simulate
from forecache.synthetic import workloads
from tests.support.networks import random_instance
from tests.support.twins import both

ABILENE = load_network("topozoo/Abilene", Roles(Capacity(8)))


@pytest.mark.parametrize(
    "name", ["none", "lce", "lcd", "cl4m", "hash-routing", "edge", "partition", "path-replication"]
)
def test_strategies_without_draws_agree_exactly(name):
    for seed in range(12):
        net, demand = random_instance(seed, objects=25)
        rows = np.random.default_rng(seed).choice(len(demand.obj), 200)
        agents, compiled = both(
            net, Trace(demand.names, demand.size_bytes, demand.node[rows], demand.obj[rows]), name
        )
        assert agents == pytest.approx(compiled, rel=1e-3)  # Agents round to microseconds.


@pytest.mark.parametrize(
    ("name", "eviction"),
    [
        ("probcache", "lru"),
        ("bernoulli", "lru"),
        ("random", "lru"),
        ("p-lru", "lru"),
        ("lce", "random"),
    ],
)
def test_those_with_draws_agree_closely(name, eviction):
    agents, compiled = both(ABILENE, workloads.zipf(ABILENE, 6000, 200), name, eviction)
    assert agents[0] == pytest.approx(compiled[0], abs=0.02)


@pytest.mark.parametrize("name", ["lcd", "cp-dynamic", "adaptive", "lru-dynamic"])
@pytest.mark.deployment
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
