"""Datapath ids and ports in the network file."""

import pytest

from forecache.errors import InputError
from forecache.formats import load_network
from forecache.formats.network.graphml import to_graphml
from forecache.formats.network.yaml_format import to_yaml
from forecache.openflow.layout import Layout

FILE = """
nodes:
  - {{name: u, role: user{u}}}
  - {{name: a, cache: 2{a}}}
  - {{name: b, cache: 2{b}}}
  - {{name: o, prefix: /}}
links:
  - {{a: u, b: a, delay_ms: 1{ua}}}
  - {{a: a, b: b, delay_ms: 1{ab}}}
  - {{a: b, b: o, delay_ms: 1}}
"""


@pytest.fixture
def load(tmp_path):
    def load(**more):
        places = {
            key: f", {more[key]}" if key in more else "" for key in ("u", "a", "b", "ua", "ab")
        }
        (file := tmp_path / "net.yaml").write_text(FILE.format(**places))
        return load_network(file)

    return load


def test_numbers_that_are_not_stated_keep_their_defaults(load):
    layout = Layout.of(load(a="datapath_id: 0x1a, agent_port: 48", ab="port_a: 7"))
    assert layout.datapath_ids == {"a": 26, "b": 3}
    assert layout.ports == {
        **{("a", "a"): 48, ("a", "u"): 2, ("a", "b"): 7},
        **{("b", "b"): 1, ("b", "a"): 2, ("b", "o"): 3},
    }


@pytest.mark.parametrize("text", ["16", "0x10", "0000000000000010", "'00:00:00:00:00:00:00:10'"])
def test_datapath_id_is_read_as_switches_print_it(load, text):
    assert Layout.of(load(b=f"dpid: {text}")).datapath_ids["b"] == 16


def test_host_with_a_datapath_id_gets_a_switch(load):
    layout = Layout.of(load(u="datapath_id: 9", ua="port_a: 5"))
    assert (layout.datapath_ids["u"], layout.ports["u", "a"]) == (9, 5)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"a": "dpid: 9", "b": "dpid: 0x9"}, '"a" and "b" both have datapath id 9$'),
        ({"a": "dpid: 3"}, '"a" and "b" both have datapath id 3 .*by default'),
        ({"ua": "port_b: 4", "ab": "port_a: 4"}, 'port 4 of "a" leads to both "u" and "b"$'),
        ({"ab": "port_b: 1"}, 'port 1 of "b" leads to both its agent and "a" .*by default'),
        ({"ua": "port_a: 2"}, '"u" has a port, but it is a host'),
        ({"ab": "port_a: 0"}, 'yaml:9: link "a"-"b": port_a is 0, not 1 to 16383'),
        ({"ab": "port_a: eth0"}, 'yaml:9: port_a is "eth0", not a whole number'),
        ({"a": "dpid: 0"}, "yaml:4: .*datapath_id is 0"),
        ({"a": "dpid: 1000000000000010"}, "yaml:4: the datapath_id .* is not clear"),
    ],
)
def test_mistake_is_refused_by_name(load, stated, message):
    with pytest.raises(InputError, match=message):
        load(**stated)


@pytest.mark.parametrize("write", [to_yaml, to_graphml])
def test_numbers_survive_conversion(load, write, tmp_path):
    network = load(a="dpid: 0xffffffffffffffff, agent_port: 9", ab="port_a: 7, port_b: 8")
    (file := tmp_path / "converted").write_text(write(network))
    assert load_network(file) == network
