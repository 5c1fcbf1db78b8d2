import gzip

import pytest

from forecache.formats import Reading, read_demand, read_trace
from forecache.formats.text import decoding
from forecache.model import InputError
from tests.support.networks import network, origin, user

NET = network([user("007"), user("caf\u00e9"), origin("o")], ("007", "o", 1), ("caf\u00e9", "o", 1))
CLEAN = "node,name,rate,size\n007,/a,1234.5,2000\ncaf\u00e9,/b,0.25,\n"


def demand_rows(tmp_path, content):
    (path := tmp_path / "d.csv").write_bytes(content)
    d = read_demand(path, NET)
    rows = zip(d.node, d.obj, d.rate_per_s, strict=True)
    return [(NET.names[n], d.names[k], rate, d.size_bytes[k]) for n, k, rate in rows]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\u00e9", "e\u0301").encode(),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").encode(),
        ("Demand, March\n\n" + CLEAN + ",,,\n\n").encode(),
        "Size (bytes); NODE ;Rate;Name\n2.000;007;1.234,5;/a\n-;caf\u00e9;0,25;/b".encode(),
        'node,name,rate,size\n"007", "/a","1,234.5",2 kB\ncaf\u00e9,/b,2.5E-1'.encode(),
    ],
    ids=range(12),
)
def test_file_as_people_save_it_reads_as_the_clean_one(tmp_path, content):
    assert demand_rows(tmp_path, content) == [
        ("007", "/a", 1234.5, 2000),
        ("caf\u00e9", "/b", 0.25, 1024),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"node,name,weight\n007,/a,1", 'no column "rate"'),
        (b'node,name,rate\n007,"/a,1\n007,/b,1\n', "d.csv:2: a quote opens here"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
        (bytes(range(256)), "not a text file"),
        (b"node,name,rate\n" + b"x" * (2 << 20), "d.csv:2: a line of over"),
    ],
    ids=range(6),
)
def test_unreadable_file_names_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        demand_rows(tmp_path, content)


def trace_order(tmp_path, *times):
    rows = [f'"{time}",007,/{index}' for index, time in enumerate(times)]
    (path := tmp_path / "t.csv").write_text("\n".join(["time,node,name", *rows]))
    trace = read_trace(path, NET, Reading())
    return "".join(trace.names[obj][1:] for obj in trace.between(0, 99).obj)


@pytest.mark.parametrize(
    "times",
    [
        ("10", "9.5", "10"),
        ("2024-03-01T10:00:00Z", "2024-03-01 10:30:00+01:00", "2024-03-02"),
        ("01/02/2024 10:00", "13/01/2024 10:00", "02/02/2024 09:00"),
        ("02/01/2024 1:00 PM", "01/13/2024 2:00 PM", "02/01/2024 2:00 PM"),
        ("[02/Mar/2024:10:00:00 +0000]", "1 March 2024", "3.3.2024"),
    ],
)
def test_rows_are_sorted_by_time_across_batches(tmp_path, monkeypatch, times):
    into_second_row = len(f'time,node,name\n"{times[0]}",007,/0\n') + 1
    monkeypatch.setattr(decoding, "BLOCK_CHARS", into_second_row)
    assert trace_order(tmp_path, *times) == "102"


def test_dates_whose_order_is_in_doubt_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"t\.csv:2: .* day first or month first"):
        trace_order(tmp_path, "01/02/2024", "02/01/2024")
