import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecache_proto import names, tlv
from forecache_proto.addresses import Address
from forecache_proto.units import Capacity
from tests.support.bench import wire_name


@given(st.lists(st.tuples(st.sampled_from([8, 8, 32, 50, 54, 300]), st.binary(max_size=300))))
def test_any_name_survives_its_uri(components):
    name = b"".join(tlv.element(kind, value) for kind, value in components)
    assert names.from_uri(names.to_uri(name)) == name


def test_names_from_files_are_plain_text():
    assert names.from_text("/caf\u00e9/v=1/a%20b") == wire_name("/caf%C3%A9/v%3D1/a%20b")
    assert names.from_text("/a/") != names.from_text("/a")


@pytest.mark.parametrize(
    ("text", "capacity"),
    [
        ("100", Capacity(100)),
        ("100.0", Capacity(100)),
        ("64MiB", Capacity(64 << 20, True)),
        (" 1.5 gb", Capacity(1_500_000_000, True)),
    ],
)
def test_capacity_is_objects_unless_it_has_a_unit(text, capacity):
    assert Capacity.parse(text) == capacity == Capacity.parse(str(capacity))


@pytest.mark.parametrize("text", ["", "-1", "1.5", "ten", "3 parsecs", "9" * 30])
def test_other_capacities_are_refused(text):
    with pytest.raises(ValueError, match="count of objects"):
        Capacity.parse(text)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("unix:///run/a.sock", Address("unix", "/run/a.sock")),
        ("udp4://127.0.0.2", Address("udp", "127.0.0.2", 6363)),
        ("[::1]:0", Address("tcp", "::1", 0)),
        ("7000", Address("tcp", "127.0.0.1", 7000)),
    ],
)
def test_addresses_default_to_loopback(text, address):
    assert Address.parse(text) == address == Address.parse(str(address))
