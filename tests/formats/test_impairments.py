"""The loss, jitter and queue limit of links, from the file to Mininet's commands."""

from dataclasses import asdict

import pytest
from mininet.link import TCIntf

from forecache.deployment.mininet_fabric import netem_options
from forecache.errors import InputError
from forecache.formats import Reading, load_network
from forecache.formats.network.graphml import to_graphml
from forecache.formats.network.yaml_format import to_yaml
from forecache.model import Link

MINI_NDN = "[nodes]\na: _\nb: _\n[links]\na:b delay=10ms {}\n"
YAML = "nodes: [a, b]\nlinks:\n  - {{a: a, b: b, delay_ms: 10, {}}}\n"
IMPAIRED = Link("a", "b", 10, loss_percent=0.5, jitter_ms=5, max_queue_size=20)


def load(folder, text, reading=None):
    (file := folder / "net").write_text(text)
    return load_network(file, reading=reading)


@pytest.mark.parametrize(
    "text",
    [
        MINI_NDN.format("loss=0.5 jitter=5ms max_queue_size=20"),
        MINI_NDN.format("loss=0.5 jitter=5000 max_queue_size=20"),
        YAML.format("loss: 0.5%, jitter: 5ms, max_queue_size: 20"),
        YAML.format("loss_percent: 0.5, jitter_ms: 5, max_queue_size: 20"),
    ],
)
def test_impairments_are_read_and_survive_conversion(tmp_path, text):
    reading = Reading()
    network = load(tmp_path, text, reading)
    assert network.links[0] == IMPAIRED
    assert any("1 link had loss, jitter or a queue limit" in note for note in reading.notes)
    assert not any("did not use" in note for note in reading.notes)
    assert load(tmp_path, to_yaml(network)) == load(tmp_path, to_graphml(network)) == network


@pytest.mark.parametrize(
    ("attribute", "message"),
    [
        ("loss=101", "loss_percent is 101.0, not 0 to 100"),
        ("jitter=soon", 'jitter_ms "soon" is not a number'),
        ("max_queue_size=0", "max_queue_size is 0, not 1 to"),
    ],
)
def test_impossible_value_is_refused_with_its_line(tmp_path, attribute, message):
    with pytest.raises(InputError, match=f"net:5: .*{message}"):
        load(tmp_path, MINI_NDN.format(attribute))


def test_queue_and_error_model_of_ndnsim_are_named_as_unused(tmp_path):
    reading = Reading()
    text = "router\na NA 0 0\nb NA 1 1\nlink\na b 1Mbps 1 10ms 20 ns3::RateErrorModel\n"
    assert not load(tmp_path, text, reading).links[0].is_impaired
    assert any('did not use the links\' "metric", "queue", "loss"' in n for n in reading.notes)


@pytest.mark.parametrize(
    ("link", "arguments"),
    [
        (IMPAIRED, "delay 10.000000ms 5.000000ms loss 0.50000 limit 20"),
        (Link("a", "b", 0, jitter_ms=1), "delay 0.000000ms 1.000000ms limit 100000"),
    ],
)
def test_mininet_turns_them_into_a_netem_command(link, arguments):
    (command,), _ = TCIntf.delayCmds("root", **netem_options(asdict(link)))
    assert command.endswith(f"netem {arguments}")
