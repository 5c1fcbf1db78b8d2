"""The places that the status page's map gives to nodes."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from forecache.api import load_network
from forecache.service.status import topology
from tests.support.networks import network, origin, random_instance, router, user

MANY = [router(f"r{number}") for number in range(450)]


@pytest.mark.parametrize(
    "net",
    [
        network([origin("o")]),
        network([router("a"), router("b"), origin("o")]),
        network([user("u"), origin("o")], ("u", "o", 1)),
        network([user("u"), user("v")], ("u", "v", 1)),
        network(MANY),
        network(
            [*MANY, origin("o")], ("o", "r0", 1), *((f"r{n}", f"r{n + 1}", 1) for n in range(449))
        ),
        *(random_instance(seed)[0] for seed in range(3)),
    ],
)
def test_every_network_is_laid_out_within_the_picture(net):
    nodes = topology(net)["nodes"]
    assert all(0 <= node["x"] <= 1 and 0 <= node["y"] <= 1 for node in nodes)
    assert len({(node["x"], node["y"]) for node in nodes}) == len(nodes) > 0


@pytest.mark.parametrize("seed", range(3))
def test_large_network_is_spread_evenly_with_each_router_near_its_parent(seed):
    drawn = topology(load_network(f"scale-free:routers=300,links=2,seed={seed}"))
    places = {node["name"]: np.array([node["x"], node["y"]]) for node in drawn["nodes"]}
    distances = pdist(list(places.values()))
    gap_in_a_grid = len(places) ** -0.5
    assert distances.min() > 0.3 * gap_in_a_grid
    branches = [link for link in drawn["links"] if link["toward_origin"]]
    assert len(branches) == 300
    lengths = [np.linalg.norm(places[link["a"]] - places[link["b"]]) for link in branches]
    assert np.median(lengths) < np.median(distances) / 3
