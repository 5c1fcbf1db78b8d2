"""A trace of several files, in an archive, or from standard input."""

import gzip
import subprocess
import zipfile

import pytest

from forecache.formats import load_network, read_trace
from tests.support.commands import FORECACHE, Outcome, forecache
from tests.support.traces import REQUEST, check, totals, twelve

STAR = load_network("star:routers=3")
LOG = twelve("{client} - - " + REQUEST)


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day=1.csv").write_text("time,url\n1,/a\n4,/d\n")
    (tmp_path / "day=2.csv").write_text("url,timestamp\n/b,2\n/c,3\n/e,5\n")
    (tmp_path / "day=3.csv").write_text("")


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile("logs.zip", "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return "logs.zip"


def requests(*paths):
    trace = read_trace(paths, STAR).between(0, 99)
    return "".join(trace.names[obj][1:] for obj in trace.obj), [STAR.names[n] for n in trace.node]


@pytest.mark.parametrize("paths", [("day=2.csv", "day=1.csv"), ("day=*.csv",), ("**/*.csv",)])
def test_files_are_merged_by_time(paths):
    assert requests(*paths)[0] == "abcde"


def test_second_trace_on_the_command_line_adds_to_the_first():
    assert totals(forecache("check", "--trace=day=1.csv", "--trace=day=2.csv", "--json"))[0] == 5


def test_each_file_may_enter_at_a_node_and_a_router_stands_for_its_user():
    users = [STAR.names[user] for user in STAR.with_role("user")]
    router = STAR.names[next(iter(STAR.neighbours[STAR.position(users[1])]))]
    _, nodes = requests(f"day=1.csv={users[0]}", f"day=[2].csv={router}")
    assert nodes == [users[at] for at in (0, 1, 1, 0, 1)]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--trace=day=1.csv", "--trace=*.csv"], "day=1.csv: named twice"),
        (["--trace=*.log"], "*.log: no such file"),
        (["--trace=day=1.csv=mars"], 'day=1.csv: no node "mars"'),
        (["--trace", "day=1.csv", "day=2.csv"], "repeat --trace or put a glob in quotes"),
        (["--trace=day=1.csv", "--trace=names"], "names: has no times, so it cannot be merged"),
    ],
)
def test_files_that_make_no_trace(tmp_path, words, cause):
    (tmp_path / "names").write_text("a\na\n")
    assert cause in forecache("simulate", "star:2", *words).refusal


def test_archive_is_read_whole_or_in_part():
    files = {"l/a.log": LOG, "l/b.log.gz": gzip.compress(LOG.encode()), "l/README": "Two logs."}
    name = zipped(files | {"__MACOSX/l/._a.log": b"\0\5\26\7"})
    assert [len(requests(name + part)[0]) for part in ("", "/l/a.log", "/*.gz")] == [24, 12, 12]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (
            {"m.csv": "movieId,title\n1,A\n", "r.csv": "userId,movieId\n1,1\n"},
            "--trace logs.zip/r.csv",
        ),
        ({"[Content_Types].xml": "", "xl/workbook.xml": ""}, "cannot read the workbook"),
        ({"inner.zip": b"PK\3\4"}, "inner.zip: this is a workbook or an archive"),
        (dict.fromkeys(map(str, range(10_001)), ""), "the limit is 10,000"),
        (dict.fromkeys("abcdefghi", b"a\n" * (16 << 20)), "unpacks to over 200 times"),
    ],
    ids=range(5),
)
def test_archive_that_is_no_trace_or_past_a_limit(files, cause):
    assert cause in forecache("check", "--trace", zipped(files)).refusal


def test_damaged_archive_is_read_or_refused_in_one_line(tmp_path):
    content = (tmp_path / zipped({"a": "x\nx\n"})).read_bytes()
    for at in range(len(content)):
        outcome = check(tmp_path, content[:at] + b"\xff" + content[at + 1 :])
        assert outcome.status == 0 or outcome.refusal


def test_network_may_be_in_an_archive():
    assert forecache("check", zipped({"edges": "1 2\n2 3\n"}), "--json").json["links"] == 2


def test_standard_input():
    command = [FORECACHE, "check", "--trace", "-", "--json"]
    done = subprocess.run(command, input=gzip.compress(LOG.encode()), capture_output=True)
    assert totals(Outcome(done.returncode, done.stdout, done.stderr)) == (12, 4, 10_000, 11)


@pytest.mark.deployment
def test_sweep_keeps_its_files_and_flags_and_runs_again_when_a_file_changes(tmp_path):
    flags = "--strategy=lce", "--seeds=1", "--workers=1", "--json"
    first = forecache("compare", "star:2", "--trace=day=*.csv", "--time-unit=ms", *flags)
    assert "milliseconds" in first.err and first.json["results"][0]["requests"] == 4
    (tmp_path / "day=3.csv").write_text("time,url\n9,/a\n")
    again = forecache("compare", "comparison/sweep.yaml", *flags)
    assert "milliseconds" in again.err and again.json["results"][0]["requests"] == 5


def test_format_that_does_not_exist_gets_the_choices():
    assert '"oracleGeneral"' in forecache("check", "--trace=day=1.csv", "--format=x").refusal
