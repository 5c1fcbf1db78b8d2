import math

import numpy as np

from forecache.deployment.shrinking import shrink_network, shrink_trace, volume_warning
from forecache.model import Capacity, Trace
from tests.support.networks import network, origin, router, user


def trace(*sizes):
    rows = np.arange(len(sizes))
    return Trace(tuple(f"/{k}" for k in rows), np.array(sizes), rows * 0, rows)


def test_bytes_and_link_capacities_shrink_and_counts_of_objects_do_not():
    nodes = [user("u"), router("a", "20MB"), router("b", 7), router("c", "5B"), origin("o")]
    small = shrink_network(network(nodes, ("u", "a", 1, 100), ("a", "o", 9)), 200)
    caches = [Capacity(100_000, True), Capacity(7), Capacity(1, True)]
    assert [node.cache for node in small.nodes[1:4]] == caches
    assert [(link.delay_ms, link.capacity_mbps) for link in small.links] == [
        (1, 0.5),
        (9, math.inf),
    ]
    assert shrink_trace(trace(0, 3, 390, 10**9), 200).size_bytes.tolist() == [0, 1, 2, 5 * 10**6]


def test_large_run_is_told_of_a_factor_that_would_make_it_small():
    large = trace(3 * 10**9, 10**9)
    assert "4.0 GB, which is slow. --shrink 200 " in volume_warning(large, 1)
    assert "--shrink 200 " in volume_warning(shrink_trace(large, 2), 2)
    assert volume_warning(shrink_trace(large, 200), 200) is None
