"""Pins and routing maps as arrays, held to plain dictionaries."""

from collections import defaultdict

from hypothesis import given
from hypothesis import strategies as st

from forecache.control.directives import RouterState, Sync
from forecache.control.router_tables import routing_maps
from forecache.model import Routes
from tests.support.networks import star

NET = star(commons=2)
NAME, NODE = (
    st.sampled_from(["/a", "/b", "/c/54=%01", "/c/54%3D%01"]),
    st.sampled_from(NET.names[:3]),
)
ROWS = st.lists(st.tuples(NODE, NAME, NODE, st.sampled_from([0.0004, 0.2501, 0.2509, 1.0])))
PINS = st.dictionaries(NAME, st.integers(0, 2))


def plain(rows, node):
    routes = defaultdict(tuple)
    for at, name, target, probability in sorted(rows):
        if at == node and probability > 0.001:
            routes[name] += ((target, int(probability * 1000) / 1000),)
    return dict(routes)


def table(rows, node):
    return routing_maps(NET, Routes.from_rows(NET, rows)).get(NET.index[node], {})


@given(ROWS, NODE)
def test_routing_map_has_the_rounded_choices_of_its_node(rows, node):
    assert dict(table(rows, node)) == plain(rows, node)


@given(ROWS, ROWS, PINS, PINS, NODE)
def test_directive_has_all_the_differences_and_nothing_else(old, new, old_pins, pins, node):
    sync = Sync()
    sync.wanted = RouterState(pins=old_pins, routes=table(old, node))
    sync.acked(sync.next_directive().version)
    sync.wanted = RouterState(pins=pins, routes=table(new, node))
    old, new, sent = plain(old, node), plain(new, node), sync.next_directive()
    assert (sent is None) == ((old, old_pins) == (new, pins))
    if sent:
        assert sent.pin == dict(pins.items() - old_pins.items())
        assert set(sent.unpin) == old_pins.keys() - pins.keys()
        assert sent.routes == dict.fromkeys(old.keys() - new, ()) | dict(new.items() - old.items())
