"""What `forecache convert` wrote at 44f3778 still opens, whole.

The traces hold one log of four requests. `log` was converted alone, and `placed` on the network.
"""

from pathlib import Path

import pytest

from forecache import load_network, load_trace

HERE = Path(__file__).parent
CONVERTED = HERE / "44f3778/convert"
AS_THAT_RELEASE_READ_THEM = [
    (1740992400, "café", "/lectures/a.example/caf%C3%A9.png?v=1", 5000),
    (1740992401, "library", "/lectures/b.example/a,b", 700),
    (1740992402, "café", "/lectures/a.example/a,b", 1024),
    (1740992405, "café", "/lectures/a.example/caf%C3%A9.png?v=1", 5000),
]


@pytest.mark.parametrize("file", ["log.csv", "log.parquet", "placed.csv", "placed.parquet"])
def test_converted_trace_has_every_request(file):
    network = load_network(CONVERTED / "network.yaml")
    trace = load_trace(CONVERTED / file, network).between(0, 99)
    requests = [
        (time_s, network.names[node], trace.names[obj], trace.size_bytes[obj])
        for time_s, node, obj in zip(trace.time_s, trace.node, trace.obj, strict=True)
    ]
    assert requests == AS_THAT_RELEASE_READ_THEM
    assert (trace.ttl_s, trace.writes) == (None, None)


def test_converted_network_equals_its_source():
    source = load_network(HERE / "90083d4/network.graphml")
    assert load_network(CONVERTED / "network.yaml") == source
