"""Which attribute gives a link its delay and its capacity, in which unit, and what is said."""

import math

import pytest

from forecache.formats import Reading, load_network
from tests.support.commands import forecache


def gml(attributes, graph=""):
    return f"graph [ {graph} node [ id a ] node [ id b ] edge [ source a target b {attributes} ] ]"


def ndnsim(bandwidth, delay):
    return f"router\na NA 0 0\nb NA 0 1\nlink\na b {bandwidth} 1 {delay} 20\n"


def first_link(tmp_path, text, **attributes):
    (path := tmp_path / "n").write_text(text)
    link = load_network(path, reading=(reading := Reading(attributes=attributes))).links[0]
    return (link.delay_ms, link.capacity_mbps), " ".join(reading.notes)


@pytest.mark.parametrize(
    ("text", "figures", "said"),
    [
        (ndnsim("10MBps", "5ms"), (5, 80), 'capacity from "bandwidth"'),
        (ndnsim("10Mb/s", "500us"), (0.5, 10), 'did not use the links\' "metric"'),
        (ndnsim("10MB/s", "1s"), (1000, 80), ""),
        (ndnsim("1000KiB/s", "1ms"), (1, 8.192), ""),
        (ndnsim("2000000", "0.01"), (10, 2), "taken as bit/s"),
        ("[nodes]\na:\nb:\n[links]\na:b delay=3000 bw=7\n", (3, 7), "taken as us"),
        (gml('capacity 10 bandwidth "1 Gbps" delay 5'), (5, 1000), 'links\' "capacity"'),
        (gml("capacity 10 delay 5"), (5, math.inf), 'links\' "capacity" (--attribute'),
        (gml("LinkDelay 25"), (25, math.inf), '"LinkDelay", taken as ms'),
        (gml("weight 9"), (2, math.inf), 'links\' "weight"'),
        (gml("capacity 4 delay 70", 'capacity_unit "Gbps" delay_unit "us"'), (0.07, 4000), ""),
    ],
)
def test_units_follow_the_format(tmp_path, text, figures, said):
    found, notes = first_link(tmp_path, text)
    assert (found, said in notes) == (pytest.approx(figures), True)


def test_any_attribute_can_be_chosen_or_left_out(tmp_path):
    text = gml("weight 9 delay 1 pipe 3")
    assert first_link(tmp_path, text, delay="weight", capacity="pipe:MBps")[0] == (9, 24)
    assert first_link(tmp_path, text, delay="none")[0] == (2, math.inf)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ("delay=wait", 'the file have no attribute "wait" (choose from'),
        ("delay=weight:kg", '"kg" is no unit of delay'),
        ("colour=weight", 'no figure "colour"'),
    ],
)
def test_bad_choice_of_attribute(tmp_path, choice, cause):
    (path := tmp_path / "n").write_text(gml("weight 9"))
    assert cause in forecache("check", path, "--attribute", choice).refusal
