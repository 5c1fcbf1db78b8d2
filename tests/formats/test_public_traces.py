"""The layouts in which public traces ship."""

import struct

import libcachesim
import pytest
from backports import zstd

from tests.support.traces import PATHS, check, first, totals, twelve

KEYS = ["abcd".index(path[1]) + 1 for path in PATHS]
RECORDS = b"".join(struct.pack("<IQIq", n, 2**63 + k, 1000 * k, -1) for n, k in enumerate(KEYS))
UPLOADS = "{n}\t-{key}\tsvg+xml\t{size}\t2.1E-4"
HEADER = "relative_unix\thashed_path_query\timage_type\tresponse_size\ttime_firstbyte\n"


@pytest.mark.parametrize(
    ("name", "content", "size_bytes", "seconds"),
    [
        ("oracleGeneral", RECORDS, 10_000, 11),
        ("oracle-general", zstd.compress(RECORDS), 10_000, 11),
        ("arc", twelve("{size} 1 0 {n}"), 4 * 512, 0),
        ("lirs", twelve("{key}", "*\n"), 4096, 0),
        ("twitter", twelve("{n},ns:a,{key},6,{size},{n},get,0", "0,x,1,1,1,set,9\n"), 10_000, 11),
        ("wikimedia", twelve(UPLOADS, HEADER), 10_000, 11),
        ("wikimedia", twelve("{n}\t{key}\t{size}\t0.01"), 10_000, 11),
        ("wikibench", twelve("{n} 11901462{n:02}.5 http://w.org{path} -"), 4096, 11),
        (
            "ibm",
            twelve("{n}000 REST.GET.OBJECT f{key} {size} 0 9", "0 REST.DELETE.OBJECT e\n"),
            10_000,
            11,
        ),
        ("movielens", twelve("{n}::{key}::4::14000000{n:02}"), 4096, 11),
        ("movielens", twelve("{size}\t{key}\t3\t8800000{n:02}"), 4096, 11),
        (
            "csv",
            twelve("{n},{key},3.5,14000000{n:02}", "userId,movieId,rating,timestamp\n"),
            4096,
            11,
        ),
        (
            "cachelib",
            twelve("{n},{key},1,{size},99", "timestamp,cacheKey,OpType,objectSize,responseSize\n"),
            10_000,
            11,
        ),
    ],
    ids=range(13),
)
def test_layout_is_recognised_or_named(tmp_path, name, content, size_bytes, seconds):
    for flags in [], ["--format", name]:
        assert totals(check(tmp_path, content, *flags)) == (12, 4, size_bytes, seconds)


def test_arc_line_is_a_request_for_each_of_its_blocks(tmp_path):
    assert totals(check(tmp_path, "100 4 0 0\n102 4 0 1\n7 1 0 2\n"))[:2] == (9, 7)


def test_file_that_two_formats_fit_is_refused_with_the_flag_for_each(tmp_path):
    content = twelve("{n} {key} {size} {n}")
    assert "--format webcachesim or --format arc" in check(tmp_path, content).refusal
    assert totals(check(tmp_path, content, "--format=webcachesim")) == (12, 4, 10_000, 11)


def test_binary_trace_is_read_as_libcachesim_reads_it(tmp_path):
    outcome = check(tmp_path, RECORDS)
    kind = libcachesim.TraceType.ORACLE_GENERAL_TRACE
    theirs = next(iter(libcachesim.TraceReader(str(tmp_path / "t"), kind)))
    expected = f"/{theirs.obj_id}", theirs.obj_size, theirs.clock_time
    assert first(outcome, "name", "size", "time") == expected


def test_binary_trace_that_is_cut_short_is_refused(tmp_path):
    assert "record 12 is cut short" in check(tmp_path, RECORDS[:-1]).refusal
