"""Reading many lines at once gives what reading them one by one does, errors and notes included."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecache.errors import InputError
from forecache.formats import Reading, read_trace
from forecache.formats.tables import columnar
from forecache.formats.text import decoding
from forecache.formats.traces.kinds import plain_common
from tests.support.networks import star

NET = star(commons=3)
LINE = '10.0.0.{} - - [{}/Oct/2000:13:55:36 -0700] "{} {} HTTP/1.1" {} {}{}'


def outcome(path):
    reading = Reading()
    try:
        trace = read_trace(path, NET, reading)
    except InputError as error:
        return str(error)
    rows = trace.between(0, len(trace))
    columns = (rows.node, rows.obj, rows.time_s, trace.size_bytes)
    return trace.names, [np.asarray(column).tolist() for column in columns], reading


def both_ways(folder, content, block_chars):
    (path := folder / "t").write_text(content, "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "BLOCK_CHARS", block_chars)
        at_once = outcome(path)
        patch.setattr(columnar, "split_table", lambda *_: None)
        patch.setattr(plain_common, "_IS_USUAL", pl.lit(False))
        return at_once, outcome(path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("columnar")


NAMES = ["/a", "/b", " /a ", '"/c"', '"/d,;e"', '"/say ""hi"""', '/a"b', ' "/e"', '"/two\nlines"']
NAMES += ["", "/caf\u00e9", "\u00a0/a", '"', "/a b", "\0", "NA", "#x"]
NUMBERS = st.sampled_from(
    ["8", "1.500", "8.25", "-1", "+2", "9" * 20, "inf", "0x1", "1_0", "1e2", "3 "]
)
ROWS = st.one_of(
    st.tuples(st.sampled_from(["1", "2.5"]), st.just("u0"), st.sampled_from(NAMES), st.just("7")),
    st.tuples(*map(st.sampled_from, (["3", " 4", "", "x"], ["u1", "u9"], NAMES[:2], ["", "1e3"]))),
    st.tuples(NUMBERS, st.just("u0"), st.just("/a"), NUMBERS),
    st.sampled_from([(), ("# note",), ("time", "node", "name", "size"), ("5", "u0", "/a")]),
    st.sampled_from([("6", "u0", "/a", "1", ""), ("6", "u0", "/a", "1", "more")]),
)


@settings(max_examples=400)
@given(
    st.lists(ROWS, max_size=5),
    st.sampled_from(",;\t| "),
    st.sampled_from([30, 999]),
    st.booleans(),
    NUMBERS,
)
def test_table_reads_the_same_either_way(
    folder, rows, delimiter, block_chars, ends_in_newline, first
):
    rows = [("time", "node", "name", "size"), *[(first, "u0", "/z", first)] * 2, *rows]
    content = "\n".join(delimiter.join(row) for row in rows) + "\n" * ends_in_newline
    at_once, one_by_one = both_ways(folder, content, block_chars)
    assert at_once == one_by_one


LOG_LINES = st.one_of(
    st.builds(
        LINE.format,
        st.integers(1, 3),
        st.sampled_from(["10", "11", "99"]),
        st.sampled_from(["GET", "GET", "POST"]),
        st.sampled_from(["/a", "/b?q=[1]", "/c d", '/e"f', "/\u00e9", "http://site/g"]),
        st.sampled_from(["200", "206", "304", "404", "-", "+20", "099"]),
        st.sampled_from(["0", "-", "2326", "12x"]),
        st.sampled_from(["", " ", ' "-" "curl/8 (x)"']),
    ),
    st.sampled_from(["", "junk", "#" + LINE.format(1, 10, "GET", "/h", 200, 1, "")]),
    st.builds(
        str.replace,
        st.just(LINE.format(1, 10, "GET", "/j", 200, 1, "")),
        st.sampled_from([" ", "-", "10.", "1.1", "]"]),
        st.sampled_from(["", "  ", "\t", "[", '"', "\0", "\u00a0", ":80 "]),
        st.integers(1, 3),
    ),
    st.just("site:80 " + LINE.format(1, 10, "GET", "/i", 200, 1, "")),
)


TAILS = ["", ' "-" "a b" "10.1.1.1"', r' "-" "a\" \"b" "10.1.1.2"', ' "" "" "10.1.1.3, 10.1.1.1" 5']
TAILS += [' - "a" "b" "10.1.1.4"', ' "-" "a" "-"']


@settings(max_examples=120)
@given(
    st.lists(st.tuples(LOG_LINES, st.sampled_from(TAILS)), max_size=12),
    st.sampled_from([400, 9999]),
    st.sampled_from(["", "a.org ", "a.org:80 "]),
    st.sampled_from(TAILS[:2]),
)
def test_log_reads_the_same_either_way(folder, lines, block_chars, site, usual_tail):
    first = [(LINE.format(1, 10, "GET", "/z", 200, 5, ""), usual_tail)] * 13
    lines = [site + line + tail for line, tail in first + lines]
    at_once, one_by_one = both_ways(folder, "\n".join(lines), block_chars)
    assert at_once == one_by_one


@pytest.mark.parametrize(
    ("content", "name"), [('1,"/a ""x"", y"\n2,/b\n', '/a "x", y'), ("1, /a x \n", "/a x")]
)
def test_regular_rows_are_split_at_once(content, name):
    assert (
        columnar.split_table(decoding.Block(1, content.encode()), ",", 2, {"name": 1}, "time")[
            "name"
        ][0]
        == name
    )


def test_usual_log_lines_are_split_at_once():
    line = LINE.format(1, 10, "GET", "/a", 200, 5, ' "-" "curl/8"')
    usual = plain_common.split(decoding.Block(1, f"{line}\n\n{line}".encode()))
    fields = "10.0.0.1", "GET", "/a", "200", "5", "10/Oct/2000:13:55:36 -0700"
    assert usual.rows() == [(at, *fields) for at in (0, 2)]


def test_many_skipped_log_lines_are_all_counted(folder):
    kinds = [("GET", 200), ("GET", 404), ("POST", 200), ("POST", 500)] * 9
    lines = [LINE.format(1, 10, method, "/a", status, 5, "") for method, status in kinds]
    at_once, one_by_one = both_ways(folder, "\n".join(lines), 9999)
    assert at_once == one_by_one
    assert at_once[2].skipped == {"not a GET": 18, "an error or a redirect": 9}


def test_bad_row_far_into_a_file_is_named_by_its_line(folder):
    rows = [f"{number},u0,/a" for number in range(500)]
    rows[321] = "soon,u0,/a"
    message, _ = both_ways(folder, "\n".join(["time,node,name", *rows]), block_chars=200)
    assert message.endswith('t:323: the time "soon" is not a number')
