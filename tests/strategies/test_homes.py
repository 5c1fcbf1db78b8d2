import numpy as np

from forecache.model import Role
from forecache.strategies import homes
from tests.support.networks import star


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
