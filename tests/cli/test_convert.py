"""What `convert` writes reads back as what it read."""

import pytest

import forecache as api
from tests.support.commands import EXAMPLES, forecache
from tests.support.traces import twelve

CAMPUS = EXAMPLES / "campus.yaml"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "keys").write_text(twelve("00{key}"))


def requests(file):
    trace = api.load_trace(file, api.load_network(CAMPUS)).between(0, 10**6)
    names, sizes = [trace.names[obj] for obj in trace.obj], trace.size_bytes[trace.obj]
    return names, sizes.tolist(), trace.node.tolist(), trace.time_s.tolist()


@pytest.mark.parametrize("out", ["t.csv", "t.parquet"])
@pytest.mark.parametrize(
    "file", [EXAMPLES / "access.log", EXAMPLES / "trace.csv", "keys"], ids=range(3)
)
def test_trace_is_the_same_on_a_network(file, out):
    assert forecache("convert", file, out).status == 0
    assert requests(out) == requests(file)
    assert forecache("convert", CAMPUS, "--trace", file, "--out", out, "--force").status == 0
    assert requests(out) == requests(file)


@pytest.mark.parametrize(
    "source",
    [EXAMPLES / "campus.graphml", "topozoo/Geant2012", "field:users=9,caches=2"],
    ids=range(3),
)
def test_network_is_the_same(source):
    assert forecache("convert", source, "n.yaml", "--cache=1.5MB").status == 0
    assert api.load_network("n.yaml") == api.load_network(source, cache="1.5MB")


def test_text_of_strangers_is_no_formula_in_a_spreadsheet(tmp_path):
    (tmp_path / "odd").write_text("=1+1\n@x\n-41\n")
    forecache("convert", "odd", "t.csv")
    assert (tmp_path / "t.csv").read_text() == "url\n/=1+1\n/@x\n-41\n"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["keys"], "convert NETWORK OUT.yaml"),
        (["keys", "out.xlsx"], "convert NETWORK OUT.yaml"),
        (["keys", "old.csv"], "old.csv exists; --force"),
        (["absent", "old.csv", "--force"], "absent: no such file"),
        (["keys=labs", "new.csv"], "need a network"),
        (["keys", "nowhere/t.csv"], "cannot write nowhere/t.csv"),
    ],
)
def test_refusal_loses_nothing(tmp_path, words, cause):
    (tmp_path / "old.csv").write_text("mine")
    assert cause in forecache("convert", *words).refusal
    assert {file.name for file in tmp_path.iterdir()} == {"keys", "old.csv"}
    assert (tmp_path / "old.csv").read_text() == "mine"
