"""The ways round a drained router."""

from dataclasses import replace

import numpy as np
import pytest

from forecache.control.draining import cut_off_by, without_detours_through
from forecache.model import Role
from tests.support.networks import network, random_instance, router


@pytest.mark.parametrize("seed", range(40))
def test_drained_router_stays_reachable_and_is_crossed_only_where_it_must_be(seed):
    net, _ = random_instance(seed, congested=True)  # which gives origins a second link
    if seed % 2:
        nodes = (replace(node, transit=node.role == Role.ROUTER) for node in net.nodes)
        net = replace(net, nodes=tuple(nodes))
    thinned = without_detours_through(net, ["r0"])
    stopped = net.without_links(lambda link: "r0" in (link.a, link.b))
    assert np.array_equal(np.isfinite(thinned.paths.delay_ms), np.isfinite(net.paths.delay_ms))
    cut_off = cut_off_by(net, "r0")
    if seed % 2 and any(name.startswith("r") for name in cut_off):
        return  # It joins two parts anyway, and an origin in both may be nearer by way of it.
    others = [place for place, name in enumerate(net.names) if name not in (*cut_off, "r0")]
    for start in others:
        for end in others:
            if np.isfinite(stopped.paths.delay_ms[start, end]):
                assert net.index["r0"] not in thinned.paths.between(start, end)


def test_drained_router_does_not_lean_on_another_if_it_has_a_way_of_its_own():
    ring = network(map(router, "abcd"), ("a", "b", 1), ("b", "c", 2), ("c", "d", 5), ("d", "a", 5))
    assert cut_off_by(without_detours_through(ring, ["a", "b"]), "b") == []
