"""Names that carry their digests, and the array steps that match them."""

import json
import pickle
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from forecache.model import Names
from forecache.model.arrays import numbered, stable_order
from forecache.model.wire_names import decoded
from forecache_proto import names as wire_format
from tests.support.networks import network, origin, star, user, zipf_demand

SOME = st.lists(st.sampled_from([f"/{letter}" for letter in "abcdefgh"]), unique=True)


@given(SOME, SOME)
def test_find_agrees_with_a_search_of_the_text(mine, theirs):
    expected = [mine.index(name) if name in mine else -1 for name in theirs]
    assert Names(mine).find(Names(theirs)).tolist() == expected


def test_digests_are_the_agents_and_travel_with_their_names():
    uris = ["/a/54=%01", "/a/54%3D%01", "/b"]  # A version, and text that looks like one.
    names = Names.of_uris(uris).take(np.array([1, 0])).followed_by(Names.of_uris(["/b"]))
    names = pickle.loads(pickle.dumps(names))
    wires = list(map(wire_format.from_uri, names))
    assert names == (uris[1], uris[0], "/b")
    assert names.digests.tolist() == list(map(wire_format.digest, wires))
    assert names.wire_bytes.tolist() == list(map(len, wires))


def test_to_a_plug_in_the_names_of_a_demand_are_a_tuple():
    demand = zipf_demand(star(), 3)
    plain = tuple(demand.names)
    assert isinstance(demand.names, tuple)
    assert (demand.names[1:], demand.names + plain) == (plain[1:], plain * 2)
    assert json.loads(json.dumps(demand.names)) == list(plain)
    assert demand.lookup(Names(plain[::-1])).tolist() == [2, 1, 0]
    renamed = replace(demand, names=("/x", "/y", "/z"))
    assert renamed.lookup(Names(["/z", plain[0]])).tolist() == [2, -1]


@given(st.lists(st.sampled_from([0, 1, 2, 7, 1 << 40, (1 << 63) - 1])))
def test_numbering_and_order_agree_with_plain_python(values):
    first, number = numbered(array := np.array(values, np.int64))
    distinct = list(dict.fromkeys(values))
    assert first.tolist() == [values.index(value) for value in distinct]
    assert number.tolist() == [distinct.index(value) for value in values]
    assert stable_order(array).tolist() == sorted(range(len(values)), key=values.__getitem__)


@given(st.lists(st.text("/ab%2F", max_size=7)))
def test_origins_of_many_names_are_those_of_each(names):
    nodes = [origin("o1", "/a"), origin("o2", "/a/b/a"), origin("o3", "/%2F"), user("u")]
    net = network(nodes, *[(node.name, "u", 1) for node in nodes[:3]])
    names = [prefix + name for name in names for prefix in ("", "/a/", "a/b/a", "/a/b/a/")]
    each = [-1 if found is None else found for found in map(net.origin_of, names)]
    assert net.origins_of(names).tolist() == each


COMPONENT = st.sampled_from(["a", "bc", "x" * 252]) | st.sampled_from(
    ["", "%41", "5=a", "\n", "é", "x" * 253]
)


@given(st.lists(st.tuples(st.sampled_from("///a"), st.lists(COMPONENT, max_size=2)), max_size=3))
def test_digests_of_many_names_are_those_of_each(parts):
    names = ["/plain"] * 100 + [first + "/".join(components) for first, components in parts]
    for many, encode in ((Names.of, wire_format.from_text), (Names.of_uris, wire_format.from_uri)):
        assert many(names).digests.tolist() == [wire_format.digest(encode(n)) for n in names]


PIECE = st.sampled_from([b"\x08\x01a", b"\x08\x02b~"]) | st.sampled_from(
    [b"\x08\x00", b"\x08\x01/", b"\x08\x01\n", b"\x36\x01a", b"\x08", b"\x08\x05a", b"a"]
)


@given(st.lists(st.lists(PIECE, max_size=3).map(b"".join), max_size=3))
def test_many_names_decode_as_each_does(wires):
    def outcome(decode):
        try:
            return decode([b"\x08\x01a\x08\x01b"] * 100 + wires)
        except ValueError as error:
            return str(error)

    assert outcome(decoded) == outcome(lambda many: list(map(wire_format.to_uri, many)))
