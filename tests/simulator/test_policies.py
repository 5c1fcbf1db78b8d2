"""Each eviction policy: the agents' against the compiled one, and that against libCacheSim."""

from random import Random

import libcachesim
import pytest

from forecache.api import simulate as run
from forecache.synthetic import workloads
from forecache_agent.policies.eviction import POLICIES
from tests.support.networks import network, origin, router, star, user
from tests.support.twins import both


@pytest.mark.parametrize("eviction", sorted(set(POLICIES.names()) - {"random"}))
@pytest.mark.parametrize("cache", [1, 12, "9kB"])
def test_eviction_policies_agree_exactly(eviction, cache):
    net = star(commons=1, cache=cache, core_cache=cache)
    trace = workloads.drifting(net, 2000, objects=80, alpha=0.7)
    trace.size_bytes[:] = [Random(k).randrange(100, 2000) for k in range(80)]
    agents, compiled = both(net, trace, "lce", eviction)
    assert agents == pytest.approx(compiled)


@pytest.mark.parametrize(
    ("eviction", "theirs", "tolerance"),
    [("lru", "LRU", 0), ("fifo", "FIFO", 0), ("s3fifo", "S3FIFO", 0.002)],
)
def test_one_cache_agrees_with_libcachesim(eviction, theirs, tolerance):
    net = network([user("u"), router("r", 200), origin("o")], ("u", "r", 1), ("r", "o", 9))
    for workload in ("zipf", "drifting", "short-lived"):
        trace, other = (
            workloads.generate(workload, net, 60_000, 5000),
            getattr(libcachesim, theirs)(200),
        )
        hits = sum(
            other.get(libcachesim.Request(obj_id=k + 1, obj_size=1)) for k in trace.obj.tolist()
        )
        assert run(net, trace, "lce", eviction=eviction).hit_rate == pytest.approx(
            hits / len(trace), abs=tolerance
        )
