"""Lifetimes, writes and deletes reach the trace, survive `convert`, or else cause a warning."""

import pickle

import numpy as np
import pytest

import forecache as api
from forecache.formats import Reading, read_trace
from forecache.formats.text import decoding
from forecache.formats.traces import spool, writing
from tests.support.commands import forecache
from tests.support.traces import check

TWITTER = (
    "0,a,1,9,7,set,60\n1,a,1,9,7,get,0\n1,unread,1,9,7,set,5\n2,b,1,9,8,get,0\n"
    "2,a,1,0,7,delete,0\n2,b,1,9,8,add,0\n3,a,1,9,7,get,0\n"
)
META = "op_time,key,op,op_count,size,ttl\n" + (
    "0,a,SET,3,9,60\n1,a,GET,1,9,0\n2,b,GET,1,9,0\n2,a,DELETE,1,0,0\n2,b,SET,1,9,0\n3,a,GET,1,9,0\n"
)
KEY_VALUE = ["set /a 60", "get /a", "get /b", "delete /a", "set /b inf", "get /a"]
LOG = "".join(
    f'192.0.2.1 - - [03/Mar/2025:09:00:0{n} +0000] "{request} HTTP/1.1" {status} 9\n'
    for n, (request, status) in enumerate(
        [("GET /a", 200), ("PUT /a", 403), ("POST /a", 303), ("HEAD /a", 200), ("GET /a", 200)]
    )
)


def events(*files, step=100, **choices):
    """Each request and write in order, such as `set /a 60`, read `step` requests at a time."""
    network = api.load_network("star:routers=2")
    whole = pickle.loads(pickle.dumps(read_trace(files, network, Reading(**choices))))
    found = []
    for start in range(0, len(whole), step):
        trace = whole.between(start, start + step)
        writes = trace.writes
        for at, obj in enumerate(trace.obj):
            for write in np.flatnonzero(writes.before == at) if writes else ():
                word = "set" if writes.is_stored[write] else "delete"
                found.append(f"{word} {trace.names[writes.obj[write]]} {writes.ttl_s[write]:g}")
            ttl_s = np.nan if trace.ttl_s is None else trace.ttl_s[at]
            found.append(f"get {trace.names[obj]} {ttl_s:g}")
    return [event.removesuffix(" nan") for event in found]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (TWITTER, KEY_VALUE),
        (TWITTER.replace(",", "; "), KEY_VALUE),
        (META, KEY_VALUE),
        (LOG, ["get /a", "delete /a", "get /a"]),
        ("op (0=write 1=read),lba\n1,7\n0,7\n1,7\n", ["get /7", "delete /7", "get /7"]),
        ("url,ttl\n/a,5min\n/b,\n/c,0\n", ["get /a 300", "get /b", "get /c 0"]),
        ("url,ttl_ms\n/a,1500\n/a,never\n", ["get /a 1.5", "get /a inf"]),
        ("cacheKey,TTL\na,7\nb,0\n", ["get /a 7", "get /b"]),
        (
            'url,cache_control\n/a,"max-age=9, s-maxage=4"\n/b,no-store\n/c,public\n',
            ["get /a 4", "get /b 0", "get /c"],
        ),
        ("url,op,max_age\n/a,set,0\n/a,get,0\n", ["set /a 0", "get /a 0"]),
    ],
    ids=range(10),
)
def test_expiry_is_read_and_survives_convert(tmp_path, monkeypatch, content, expected):
    (file := tmp_path / "t").write_text(content)
    assert events(file) == events(file, step=1) == expected
    monkeypatch.setattr(writing, "_ROWS", 2)
    for out in tmp_path / "t.csv", tmp_path / "t.parquet":
        assert "overstated" not in forecache("convert", file, out).err
        assert events(out) == expected


def test_writes_keep_their_places_when_files_are_merged(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_CHARS", 30)
    monkeypatch.setattr(spool, "_RUN_RECORDS", 2)
    (reads := tmp_path / "reads").write_text("time,url\n1,/a\n3,/a\n5,/a\n")
    (purges := tmp_path / "purges").write_text("time,url,method\n4,/a,PURGE\n3,/a,PUT\n")
    assert events(reads, purges) == ["get /a", "get /a", "delete /a", "delete /a", "get /a"]


def test_trace_without_expiry_has_none(tmp_path):
    (file := tmp_path / "t").write_text("url,method,ip.ttl\n/a,GET,64\n/login,POST,64\n")
    reading = Reading()
    trace = read_trace(file, None, reading).between(0, 9)
    assert (trace.ttl_s, trace.writes) == (None, None)
    assert "overstated" not in str(reading.notes)


def test_write_needs_no_node(tmp_path):
    (file := tmp_path / "t").write_text("node,name,op\nu0,/a,GET\n,/a,PURGE\nu1,/a,GET\n")
    assert events(file) == ["get /a", "delete /a", "get /a"]


@pytest.mark.parametrize(
    ("content", "choices"),
    [
        (TWITTER, {"writes": "none"}),
        (TWITTER, {"columns": {"ttl": "none"}}),
        (TWITTER, {"columns": {"method": "none"}}),
        (META, {"reads": "get,set"}),
        ("op,key\n0,a\n1,a\n", {}),
        ("op,key\n0,a\n1,a\n", {"reads": "0"}),
        ("op,key\nget,a\nget,a\nclobber,a\n", {}),
        ("url,expires\n/a,2025-03-03 09:00:00\n", {}),
    ],
    ids=range(8),
)
def test_expiry_that_is_not_used_causes_a_warning(tmp_path, content, choices):
    (file := tmp_path / "t").write_text(content)
    read_trace(file, None, reading := Reading(**choices))
    assert "warning: the hit rate may be overstated" in str(reading.notes)


def test_user_names_the_codes_of_writes(tmp_path):
    (file := tmp_path / "t").write_text("op,key\n0,a\n1,a\n0,a\n")
    assert events(file, reads="0", writes="1") == ["get /a", "delete /a", "get /a"]


def test_bad_lifetime_is_refused_with_its_line(tmp_path):
    assert 't:4: the ttl "soon" is not' in check(tmp_path, "url,ttl\na,1\na,1\na,soon\n").refusal
