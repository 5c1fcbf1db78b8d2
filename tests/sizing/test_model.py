"""The parts of a sizing study that need no simulation."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from forecache.formats import load_network
from forecache.model import Routing, Trace
from forecache.simulator.run import catalogue_of
from forecache.sizing.curve import Curve, Point
from forecache.sizing.demand import SiteDemand
from forecache.sizing.ranking import Ranking, _greedy_savings, _sample
from forecache.sizing.sites import best_sites
from forecache.synthetic import workloads

ABILENE = load_network("topozoo/Abilene")
SITES = np.array(ABILENE.caches)


def demand_of(trace, ttl_s=None):
    return SiteDemand.of(ABILENE, catalogue_of(ABILENE, trace), trace, ttl_s)


def test_greedy_savings_match_a_plain_greedy():
    random = np.random.default_rng(1)
    shares = random.dirichlet(np.ones(7), 5)
    direct_ms = random.uniform(20, 40, 7)
    site_ms = np.minimum(random.uniform(0, 45, (7, 6)), direct_ms[:, None])
    expected = np.zeros((5, 6))
    for obj, share in enumerate(shares):
        nearest_ms = direct_ms
        for _ in range(6):
            gains = share @ (nearest_ms[:, None] - site_ms).clip(0)
            expected[obj, gains.argmax()] += gains.max()
            nearest_ms = np.minimum(nearest_ms, site_ms[:, gains.argmax()])
    assert _greedy_savings(shares, direct_ms, site_ms) == pytest.approx(expected)


def test_sample_keeps_the_best_objects_and_stands_for_the_weight_of_all():
    weight = np.random.default_rng(1).lognormal(0, 2, 50_000)
    objects, stands_for = _sample(1 / np.arange(1, 50_001), weight, precision=200)
    assert objects[:5].tolist() == [0, 1, 2, 3, 4]
    assert len(objects) < 2000
    assert stands_for @ weight[objects] == pytest.approx(weight.sum(), rel=0.02)


def test_objects_own_places_count_only_where_demand_is_regional():
    uniform, regional = (
        demand_of(workloads.generate(name, ABILENE, 20_000, 300)) for name in ("zipf", "regional")
    )
    assert regional.profile_weight <= 32 < uniform.profile_weight


def test_storage_is_pooled_while_scarce_and_spreads_as_it_grows():
    demand = demand_of(workloads.zipf(ABILENE, 20_000, 300))
    ranking = Ranking.of(ABILENE, demand, SITES, False, Routing.ANY)
    assert ranking.shares(5).max() > 0.75
    assert ranking.shares(1e6) == pytest.approx(np.full(len(SITES), 1 / len(SITES)), abs=0.01)


def test_objects_with_no_lifetime_get_no_storage():
    users = np.array([ABILENE.position(f"{ABILENE.names[site]}-user") for site in SITES[:2]])
    obj = np.tile([0, 0, 0, 1], 50)
    trace = Trace(("/live", "/logo"), np.ones(2, int), users[obj], obj)
    expiring = replace(trace, ttl_s=np.where(obj == 0, 0, np.nan))
    lasting, brief = (
        Ranking.of(ABILENE, demand_of(each), SITES, False, Routing.ANY).shares(1).argmax()
        for each in (trace, expiring)
    )
    assert (lasting, brief) == (0, 1)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_chosen_sites_are_the_best_of_all_subsets(count):
    demand = demand_of(workloads.generate("regional", ABILENE, 3000, 100))

    def mean_ms(sites):
        return demand.profile @ ABILENE.paths.delay_ms[:, sites].min(axis=1)

    chosen = best_sites(ABILENE, demand, SITES, count, Routing.ANY)
    assert len(set(chosen)) == count
    assert mean_ms(chosen) == pytest.approx(min(map(mean_ms, combinations(SITES, count))))


def test_knee_of_a_square_root_is_at_a_quarter():
    points = [Point(storage, (storage / 4096) ** 0.5, 1) for storage in (16, 64, 256, 1024, 4096)]
    assert Curve.through(points).knee(4096).storage == pytest.approx(1024, rel=0.15)


def test_curve_ignores_noise_and_keeps_overloads():
    curve = Curve.through([Point(1, 0.2, np.inf), Point(10, 0.6, 30), Point(100, 0.5, 35)])
    assert (curve.hit_rate[-1], curve.latency_ms[-1]) == pytest.approx((0.6, 30))
    assert np.isinf(curve.latency_ms[curve.storage < 10]).all()
