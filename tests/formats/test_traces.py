"""Every format of trace."""

import bz2
import gzip
import io
import lzma
import pickle
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from backports import zstd
from hypothesis import example, given
from hypothesis import strategies as st

from forecache.deployment.traffic import check_trace
from forecache.formats import Reading, load_network, read_demand, read_trace
from forecache.formats.traces import spool
from forecache.model import InputError
from forecache_agent.wire.packets import scan_name
from forecache_proto import names
from tests.support.commands import EXAMPLES, forecache
from tests.support.networks import star

CAMPUS, STAR = load_network(EXAMPLES / "campus.graphml"), star()


def when(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def parquet(rows):
    table = pl.DataFrame(
        [(when(t), *rest) for t, *rest in rows], ["Timestamp", "host", "URL", "bytes"], orient="row"
    )
    table.write_parquet(file := io.BytesIO())
    return file.getvalue()


def lines(form, header=""):
    return lambda rows: (
        header + "".join(form.format(when(t), t, *rest) + "\n" for t, *rest in rows)
    ).encode()


WRITERS = {
    "csv": lines("{1},{2},{3},{4}", "time,client,object,size\n"),
    "tsv": lines(
        "{3}\t{0:%Y-%m-%d}\t{0:%H:%M:%S}\t{4}\t{2}",
        "Access log\n\nURL \tDate\tTime\tBytes\tRemote Addr\n",
    ),
    "spaces": lines("{1}  {2} {3}   {4}", "# ts user key size\n"),
    "common": lines('{2} - bob [{0:%d/%b/%Y:%H:%M:%S %z}] "GET {3} HTTP/1.0" 200 {4}'),
    "combined": lines(
        '{2} - - [{0:%d/%b/%Y:%H:%M:%S %z}] "GET {3} HTTP/2.0" 206 {4} "-" "A, \\"B\\""'
    ),
    "squid": lines("{1}.000   12 {2} TCP_HIT/200 {4} GET {3} - HIER_NONE/- text/html"),
    "parquet": parquet,
}
PACKERS = [bytes, gzip.compress, zstd.compress, bz2.compress, lzma.compress]
ROWS = st.lists(
    st.tuples(
        st.integers(1_700_000_000, 1_700_000_005),
        st.sampled_from(["007", "7", "192.0.2.1", "labs"]),
        st.sampled_from(
            ["/", "/a?b=1", "/café", "http://example.org/x//y", "007", "7", "/lectures/1"]
        ),
        st.integers(1, 10**7),
    ),
    min_size=1,
    max_size=12,
)


def read(tmp_path, content, net=CAMPUS, **options):
    (path := tmp_path / "trace").write_bytes(content)
    trace = read_trace(path, net, Reading(**options)).between(0, 10**6)
    return [
        (net.names[n], trace.names[k], trace.size_bytes[k])
        for n, k in zip(trace.node, trace.obj, strict=True)
    ]


@given(rows=ROWS, pack=st.sampled_from(PACKERS))
def test_every_format_gives_the_same_requests_in_time_order(rows, pack, tmp_path):
    ordered = sorted(rows, key=lambda row: row[0])
    found = read(tmp_path, WRITERS["csv"](ordered))
    for kind, write in WRITERS.items():
        assert read(tmp_path, pack(write(rows))) == found, kind
    pairs = list(zip(ordered, found, strict=True))
    assert (
        len({(row[2], got[1]) for row, got in pairs})
        == len({row[2] for row in rows})
        == len({got[1] for got in found})
    )
    assert len({(row[1], got[0]) for row, got in pairs}) == len({row[1] for row in rows})
    assert all(got[0] == "labs" for row, got in pairs if row[1] == "labs")
    assert all(got[1] == row[2] for row, got in pairs if row[2] == "/lectures/1")
    assert all(got[2] == max(r[3] for r in rows if r[2] == row[2]) for row, got in pairs)


@pytest.mark.parametrize("kind", WRITERS)
@given(
    at=st.integers(0, 5000),
    cut=st.integers(0, 20),
    junk=st.binary(max_size=3),
    pack=st.sampled_from(PACKERS[:3]),
)
def test_a_damaged_file_is_read_or_refused_in_one_line(kind, at, cut, junk, pack, tmp_path):
    content = pack(WRITERS[kind]([(1_700_000_000 + n, "c", f"/{n}", 10) for n in range(4)]))
    at %= len(content)
    try:
        assert read(tmp_path, content[:at] + junk + content[at + cut :])
    except InputError as error:
        assert str(error).startswith(str(tmp_path)) and "\n" not in str(error)


@pytest.mark.parametrize(
    "content",
    [
        b"5 007 30\n6 7 40 1\n9 007 30\n",
        b"007\r\n7\r\n\r\n007",
        b"url\n007\n7\n007\n",
        "007\n7\n007".encode("utf-16"),
    ],
)
def test_lists_of_ids_stay_text(tmp_path, content):
    assert [name for _, name, _ in read(tmp_path, content, STAR)] == ["/007", "/7", "/007"]


@given(
    url=st.text(st.characters(codec="utf-8", categories="LMNPS"), min_size=1, max_size=30),
    times=st.sampled_from([1, 200]),
)
@example(url="http://localhost/nfd/rib", times=1)
@example(url="/", times=1)
def test_any_url_becomes_a_valid_name(url, times, tmp_path):
    pl.DataFrame({"url": [url * times]}).write_parquet(path := tmp_path / "t")
    check_trace(trace := read_trace(path, STAR).between(0, 1))
    wire = names.from_text(trace.names[0])
    assert scan_name(wire).key == wire and not wire.startswith(names.from_text("/localhost"))


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (b"Wer;Was\nx;/a\ny;/b\n", {"client": "wer", "url": "Was"}),
        (b"x,1,/a\ny,2,/b\n", {"url": "3"}),
        (b"url,size\n1,/a\n2,/b\n", {"url": "size"}),
    ],
)
def test_columns_can_be_named_or_numbered(tmp_path, content, columns):
    assert [name for _, name, _ in read(tmp_path, content, STAR, columns=columns)] == ["/a", "/b"]


def test_table_with_unknown_columns_says_what_to_do(tmp_path):
    with pytest.raises(InputError, match='suggest --column url=2, but do not explain column "Wer"'):
        read(tmp_path, b"Wer;Was\nx;/a\n")


def test_skipped_rows_are_counted_and_shown(tmp_path):
    log = (EXAMPLES / "access.log").read_text()
    (path := tmp_path / "log").write_text(log + "\n\nhalf a li")
    outcome = forecache("check", "--trace", path, "--json")
    skipped = log.count("POST") + log.count('" 404 ') + 1
    assert (outcome.json["skipped"], outcome.json["requests"]) == (skipped, 1201 - skipped)
    assert "log:18: skipped (not a GET)" in outcome.err
    assert 'log:1203: skipped (not in Common Log Format): "half a li"' in outcome.err


def test_check_says_how_cacheable_a_trace_is(tmp_path):
    (path := tmp_path / "t").write_text("a\na\nb\na\nc\n")
    found = forecache("check", "--trace", path, "--json").json
    assert (found["requests"], found["objects"], found["highest_hit_rate"]) == (5, 3, 0.4)
    assert found["caches"] == [{"objects": 1, "lru_hit_rate": 0.2, "best_fixed_hit_rate": 0.6}]


def test_real_logs_replay_and_no_line_is_lost(reference):
    logs = sorted((reference.folder / "data/logs").iterdir())
    assert len(logs) >= 4
    for log in logs:
        found = forecache("check", "--trace", log, "--json").json
        assert found["requests"] + found["skipped"] == len(log.read_bytes().strip().splitlines())
        (result,) = forecache("simulate", "topozoo/Abilene", "--trace", log, "--json").json[
            "results"
        ]
        assert (result["requests"], result["hit_rate"] > 0) == (found["requests"], True)


@pytest.mark.parametrize("name", ["epa", "web12"])
def test_mapping_agrees_with_the_reference_script(reference, name):
    net = load_network(reference.network("garr"))
    files = reference.folder / f"data/traces/{name}.csv.gz", reference.trace("garr", name)
    ours, theirs = (read_trace(file, net).between(0, 10**6) for file in files)
    assert (ours.names, ours.node.tolist()) == (theirs.names, theirs.node.tolist())


def test_demand_may_be_parquet_with_clients(tmp_path):
    pl.DataFrame({"client": [7, 7], "object": ["a", "b"], "count": [0.5, 2]}).write_parquet(
        path := tmp_path / "d"
    )
    demand = read_demand(path, STAR)
    assert (demand.names, demand.rate_per_s.tolist()) == (("/a", "/b"), [0.5, 2])


@pytest.mark.parametrize("pack", [lambda data: gzip.compress(data, 6), zstd.compress])
def test_file_that_unpacks_without_end_is_refused(tmp_path, pack):
    with pytest.raises(InputError, match="unpacks to over 200 times"):
        read(tmp_path, pack(b"a\n" * (8 << 20)) * 200)


def test_zstd_that_is_cut_short_is_refused(tmp_path):
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, zstd.compress(b"\n".join(b"%d" % n for n in range(100_000)))[:-50])


@given(times=st.lists(st.integers(0, 6), min_size=1, max_size=60))
def test_sorting_on_disk_is_a_stable_sort(times, monkeypatch):
    monkeypatch.setattr(spool, "_RUN_RECORDS", 8)
    kept = spool.Spool()
    kept.write(np.array([(time, 0, obj) for obj, time in enumerate(times)], spool.REQUEST))
    trace = pickle.loads(pickle.dumps(spool.SpooledTrace((), np.zeros(0), kept.sorted())))
    assert trace.between(0, 99).obj.tolist() == np.argsort(times, kind="stable").tolist()


def test_stray_byte_in_utf8_spoils_no_other_name(tmp_path):
    (path := tmp_path / "t.csv").write_bytes("name\n/é\n/ü\n/語\n".encode() + b"/\xe9x\n")
    reading = Reading()
    assert read_trace(path, None, reading).names == ("/é", "/ü", "/語", "/éx")
    assert "read as Latin-1" in "".join(reading.notes)
