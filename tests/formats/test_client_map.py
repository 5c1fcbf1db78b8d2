"""Clients enter where a file of ranges or labels says."""

import pytest

from tests.support.traces import check

GEANT = "topozoo/Geant2012"
TRACE = """ip,country,url
192.0.2.7,de,/a
192.0.2.200:443,FR,/a
2001:db8::1,FR,/a
::ffff:198.51.100.5,NO,/a
203.0.113.1,US,/a
"""


def entered(tmp_path, lines, *flags):
    (path := tmp_path / "clients").write_text(lines)
    return check(tmp_path, TRACE, GEANT, "--clients", path, *flags)


@pytest.mark.parametrize(
    "lines",
    [
        "range,node\n192.0.2.0/24,FR\n192.0.2.0/28,DE\n2001:db8::/32,FR\n"
        "198.51.100.1,198.51.100.9,NO\n*,UK\n",
        "192.0.2.7 DE-user\n192.0.2.8-192.0.2.255 FR\n2001:db8::1 FR\n198.0.0.0/8 NO\n0.0.0.0/0 UK",
        "# by country\nDE: DE\nfr: FR\n'NO': NO\ndefault: UK\n",
        "Node;Country;Name\nDE;DE;Germany\nFR;FR;France\nNO;NO;\nUK;US;United States\n",
    ],
    ids=range(4),
)
def test_ranges_and_labels_keep_the_geography(tmp_path, lines):
    nodes = [request["node"] for request in entered(tmp_path, lines).json["first_requests"]]
    assert nodes == [f"{country}-user" for country in ("DE", "FR", "FR", "NO", "UK")]


def test_clients_with_no_line_are_counted(tmp_path):
    said = entered(tmp_path, "DE;DE\nFR;FR\n").err
    assert 'has a line for 2 clients, and none for 2, such as "NO", "US"' in said


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("DE,DE\nFR,Paris\n", 'clients:2: no node "Paris"'),
        ("DE,DE\nde,FR\n", 'clients:2: "de" already has another node'),
        ("10.0.0.0/40,DE\n", 'clients:1: "10.0.0.0/40" is not a range'),
        ("DE\n", "clients:1: expected a range or a label, and a node"),
        ("10.0.0.0/8,DE\n", 'no line is for a client of the trace, such as "192.0.2.7"'),
    ],
)
def test_bad_map(tmp_path, lines, cause):
    assert cause in entered(tmp_path, lines).refusal
