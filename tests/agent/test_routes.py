"""The forwarding table: this router's RIB together with the controller's routes."""

import pytest

from forecache_agent.faces.face import Face, Kind
from forecache_agent.tables import rib
from forecache_agent.tables.fib import Registered, Routes
from forecache_agent.tables.rib import CAPTURE, Route
from forecache_agent.wire.packets import scan_interest
from tests.support.bench import interest, wire_name

A, B, C, LINK, OTHER_LINK = (Face(Kind.LOCAL, print, id=number) for number in range(5))


@pytest.fixture
def routes():
    return Routes()


def add(routes, prefix, face, **fields):
    return routes.rib.add(wire_name(prefix), Route(face, **fields))


def faces(routes, name, *hints):
    return routes.lookup(scan_interest(interest(name, forwarding_hint=hints))).faces


def test_cheapest_route_comes_first_and_of_equals_the_oldest(routes):
    for face, cost in ((A, 9), (B, 1), (C, 1)):
        add(routes, "/p", face, cost=cost)
    assert faces(routes, "/p/x") == (B, C, A)


def test_longer_prefix_inherits_routes_as_their_flags_say(routes):
    add(routes, "/p", A)
    add(routes, "/p", B, flags=0)
    add(routes, "/p/open", C)
    add(routes, "/p/closed", C, flags=CAPTURE)
    found = [faces(routes, name) for name in ("/p/x", "/p/open/x", "/p/closed/x")]
    assert found == [(A, B), (C, A), (C,)]


def test_route_goes_at_its_expiry_unless_it_is_renewed(routes):
    add(routes, "/p", A, expires=5)
    add(routes, "/p", B, expires=5)
    add(routes, "/p", B, expires=9)
    routes.rib.expire(5)
    assert (faces(routes, "/p/x"), routes.rib.next_expiry) == ((B,), 9)


def test_table_is_bounded_by_routes_and_a_renewal_is_not_a_new_one(routes, monkeypatch):
    monkeypatch.setattr(rib, "MAX_ROUTES", 2)
    assert [add(routes, "/p", face) for face in (A, B, C, A)] == [True, True, False, True]
    routes.rib.remove_face(B)
    assert add(routes, "/p", C)


@pytest.mark.parametrize("prefix", ["/", "/o", "/o/file"])
@pytest.mark.parametrize("toward_origin", [LINK, None])
def test_program_cannot_take_the_names_of_an_origin_elsewhere(routes, prefix, toward_origin):
    routes.plan({wire_name("/o"): toward_origin}, {}, [] if toward_origin else [wire_name("/o")])
    add(routes, prefix, A)
    assert faces(routes, "/o/file/1") == ((LINK,) if toward_origin else ())


def test_operator_can_lead_an_origins_names_elsewhere(routes):
    routes.plan({wire_name("/o"): LINK}, {})
    add(routes, "/", A, configured=True)
    add(routes, "/o/near", B, configured=True)
    assert (faces(routes, "/o/near/1"), faces(routes, "/o/far")) == ((B,), (LINK,))


def test_origin_falls_back_on_its_own_shorter_routes_only(routes):
    own = wire_name("/o")
    routes.plan({own: None}, {}, registered=Registered({b"": (LINK,)}))
    assert faces(routes, "/o/x") == ()
    add(routes, "/", A, flags=0)
    assert faces(routes, "/o/x") == (A,)


def test_longest_registered_prefix_wins_wherever_it_is(routes):
    far = {wire_name("/a"): (LINK,), wire_name("/b/far"): (OTHER_LINK,), wire_name("/b"): ()}
    routes.plan({}, {}, registered=Registered(far))
    add(routes, "/b", B)
    found = [faces(routes, name) for name in ("/a/1", "/b/1", "/b/far/1")]
    assert found == [(LINK,), (B,), (OTHER_LINK,)]


def test_hint_that_has_reached_its_origin_gives_way_to_the_name(routes):
    own = wire_name("/o")
    routes.plan({own: None}, {})
    add(routes, "/", A, flags=0)
    add(routes, "/app", B)
    add(routes, "/o/repo", C)
    assert faces(routes, "/app/x", "/o") == (B, A)
    assert faces(routes, "/other/x", "/o") == (A,)
    assert faces(routes, "/app/x", "/o/repo") == (C,)
