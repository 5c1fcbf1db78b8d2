"""`--record`, and slots that follow the trace's clock."""

import numpy as np
import polars as pl
import pytest

from forecache import simulate
from forecache.formats.record import Record
from forecache.model import Trace
from forecache.model.node_figures import NodeFigures
from tests.support.commands import EXAMPLES, forecache
from tests.support.networks import network, origin, router, user

CAMPUS = EXAMPLES / "campus.graphml", "--trace", EXAMPLES / "trace.csv"
LINE = network(
    [user("u"), router("=edge", 1), router("core", 1), origin("o")],
    *(("u", "=edge", 1), ("=edge", "core", 2), ("core", "o", 7)),
)
ONES = NodeFigures(*np.ones((9, 4)))


def read(path):
    return pl.read_csv(path) if path.suffix == ".csv" else pl.read_parquet(path)


@pytest.mark.parametrize(("name", "edge"), [("r.csv", "'=edge"), ("r.parquet", "=edge")])
def test_rows_of_a_trace_worked_by_hand(tmp_path, name, edge):
    # /a comes from the origin and then the core. After an idle slot, it comes from the edge.
    nowhere = np.zeros(3, int)
    trace = Trace(("/a",), np.array([100]), nowhere, nowhere, np.array([0.0, 1, 25]))
    result = simulate(LINE, trace, "lcd", slot_seconds=10, record=tmp_path / name)
    assert [(slot.slot, slot.requests, slot.origin_load) for slot in result.slots] == [
        (1, 2, 1),
        (3, 1, 0),
    ]
    assert read(tmp_path / name).rows() == [
        ("lcd", 1, 10, edge, 2, 13, 2, 0, 0, 0, 1, 0, 1),
        ("lcd", 1, 10, "core", 0, None, 2, 1, 0, 1, 1, 0, 1),
        ("lcd", 3, 10, edge, 1, 2, 1, 1, 0, 0, 1, 0, 1),
        ("lcd", 3, 10, "core", 0, None, 0, 0, 0, 0, 1, 0, 1),
    ]
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_columns_add_up_to_the_results_of_every_kind_of_strategy(tmp_path):
    names = "adaptive,cp-dynamic,lcd,hash-on-path,hash-multicast,nearest-replica"
    flags = "--strategy", names, "--slot-requests=50", "--record", tmp_path / "r.csv", "--json"
    for result in forecache("simulate", *CAMPUS, *flags).json["results"]:
        rows = read(tmp_path / "r.csv").filter(strategy=result["strategy"])
        sums = rows.select(pl.col("requests", "hits", "fills", "origin_load").sum()).row(0)
        keys = "hit_rate", "fills_per_request", "origin_load_per_request"
        assert sums == pytest.approx((600, *(600 * result[key] for key in keys)))
        delay_ms = (rows["latency_ms"] * rows["requests"]).sum()
        assert delay_ms == pytest.approx(600 * result["latency_ms"])
        assert (rows["occupancy"] <= rows["capacity"]).all() and rows["occupancy"].sum()


@pytest.mark.parametrize("name", ["r.csv", "r.parquet"])
def test_record_is_replaced_or_added_to(tmp_path, name):
    for slot, append in (1, False), (2, False), (3, True):
        with Record(tmp_path / name, append) as record:
            record.add("lce", slot, 10.0, LINE, ONES)
    assert read(tmp_path / name)["slot"].to_list() == [2, 2, 3, 3]


def test_rows_that_a_crash_left_are_taken_in(tmp_path):
    crashed = Record(tmp_path / "r.parquet", append=True)
    crashed.add("lce", 1, 10.0, LINE, ONES)
    with (tmp_path / "r.parquet.rows").open("ab") as rows:
        rows.write(b"lce,2,1")
    with Record(tmp_path / "r.parquet", append=True) as record:
        record.add("lce", 3, 10.0, LINE, ONES)
    assert read(tmp_path / "r.parquet")["slot"].to_list() == [1, 1, 3, 3]


@pytest.mark.parametrize("command", ["simulate", "demo", "controller"])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mine.csv", "other than a record"),
        ("mine.parquet", "other than a record"),
        ("r.txt", ".csv or .parquet"),
        ("absent/r.csv", "no such file"),
    ],
)
def test_file_that_cannot_be_a_record_is_refused_and_left_alone(tmp_path, command, name, words):
    for mine in "mine.csv", "mine.parquet":
        (tmp_path / mine).write_text("time,name\n")
    free_ports = ("--listen=:0", "--http=:0") if command == "controller" else ()
    flags = "--strategy=lce", "--record", tmp_path / name, *free_ports
    assert words in forecache(command, EXAMPLES / "campus.graphml", *flags).refusal
    assert {path.read_text() for path in tmp_path.iterdir()} == {"time,name\n"}


@pytest.mark.parametrize("command", ["simulate", "demo"])
def test_slots_take_only_one_length(command):
    flags = "--slot-seconds=10", "--slot-requests=10"
    assert "not both" in forecache(command, *CAMPUS, *flags).refusal


def test_limited_fills_go_on_through_idle_slots():
    # One fill takes 80 s. The first request pins it, and the last comes 100 s later.
    nowhere = np.zeros(6, int)
    trace = Trace(("/a",), np.array([10**7]), nowhere, nowhere, np.array([0.0, 1, 2, 3, 15, 115]))
    result = simulate(LINE, trace, "greedy-caching", slot_seconds=10, fill_mbps=1)
    assert [slot.hit_rate for slot in result.slots] == [0, 0, 1]
