import numpy as np

from forecache import strategies
from forecache.model import Role
from forecache.strategies import homes
from tests.support.networks import network, origin, router, star, user


def near(net):
    asking, serving = (
        np.array([node.role == role for node in net.nodes]) for role in (Role.USER, Role.ORIGIN)
    )
    return set(homes.near(net, asking / asking.sum(), serving / 1, reach=10).get("/", ()))


def without(net, *ends):
    return net.without_links(lambda link: {link.a, link.b} == {*ends})


def test_user_who_is_cut_off_leaves_the_others_their_homes():
    assert near(without(star(), "u0", "r0")) == {"core", "r0", "r1", "r2"}


def test_cache_that_is_cut_off_is_no_home():
    assert near(without(star(), "core", "r0")) == {"core", "r1", "r2"}


def test_caches_that_are_close_together_all_become_homes():
    caches = "a", "b", "c"
    nodes = [origin("o"), *(router(c, 30) for c in caches), *(user(f"u{c}") for c in caches)]
    links = [("a", "o", 40), ("b", "o", 42), ("c", "o", 44), ("a", "b", 2), ("a", "c", 2)]
    net = network(nodes, *links, ("b", "c", 2), *((f"u{c}", c, 0) for c in caches))
    [buckets] = strategies.create("adaptive").start(net).reaction.homes.values()
    assert max(map(buckets.count, caches)) < 0.5 * len(buckets)
