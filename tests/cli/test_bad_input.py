"""Bad input gets one line that names the cause, and exit status 2."""

import socket

import pytest

from tests.support.commands import AGENT, EXAMPLES, FORECACHE, finished, forecache

CAMPUS, DEMAND = EXAMPLES / "campus.graphml", EXAMPLES / "demand.csv"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["plan", "absent.graphml", "--demand", DEMAND], "absent.graphml: no such file"),
        (["plan", CAMPUS, "--demand", "absent.csv"], "absent.csv: no such file"),
        (["demo", CAMPUS, "--trace", "absent.csv"], "absent.csv: no such file"),
        (["demo", EXAMPLES], "is a directory"),
        (["demo", DEMAND], "demand.csv: not a network"),
        (["demo", "topozoo/Geant2102"], 'did you mean "topozoo/Geant'),
        (["demo", "--strategy", "greedy"], 'no strategy "greedy"'),
        (["demo", "--strategy", "nearest-replica"], "only `simulate` runs it"),
        (["plan", CAMPUS, "--demand", DEMAND, "--planner", "lcd"], 'no planner "lcd"'),
        (
            ["plan", CAMPUS, "--demand", DEMAND, "--planner", "exact", "--budget", 3],
            "are for certified",
        ),
        (
            ["simulate", CAMPUS, "--strategy", "lcd,lru"],
            'no strategy "lru" (choose from "adaptive"',
        ),
        (["simulate", CAMPUS, "--eviction", "mru"], 'no eviction "mru" (choose from "arc"'),
        (["simulate", CAMPUS, "--workload", "x"], 'no workload "x" (choose from "zipf"'),
        (
            ["simulate", CAMPUS, "--trace", EXAMPLES / "trace.csv", "--warmup", 600],
            "the trace has 600",
        ),
        (["simulate", CAMPUS, "--trace", "/dev/null"], "is empty"),
        (["demo", "--cache", "-1"], 'the cache "-1"'),
        (
            ["simulate", CAMPUS, "--cache", 1, "--cache=2"],
            "--cache takes one value, but is given 2",
        ),
        (["plan", CAMPUS, "--demand", DEMAND, "--demand", DEMAND], "--demand takes one value"),
        (["demo", "--slots", "0"], "--slots"),
        (["demo", "--rate", "inf"], "not a finite number"),
        (["demo", "--origin", "XX"], 'no node "XX"'),
        (["plan", CAMPUS], "--demand"),
        (["plan", CAMPUS, "--demand", DEMAND, "--routing", "all"], "on-path"),
        (["controller", CAMPUS, "--listen", "nowhere:x"], "not an address"),
    ],
)
def test_bad_argument(arguments, cause):
    assert cause in forecache(*arguments).refusal


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("lab,/lectures/a,1", 'no node "lab"'),
        ("labs,/films/a,1", 'no origin holds "/films/a"'),
        ("labs,/lectures/a,-1", "the rate -1 is negative"),
        ("labs,/lectures/a,nan", 'the rate "nan" is not a number'),
        ("labs,/lectures/a", "the rate is empty"),
        ("labs,,1", "the name is empty"),
        ("labs,/lectures/a,1,5", "4 fields"),
        ('labs,/lectures/a,"1,500"', 'the rate "1,500" could have a decimal comma'),
        ("\x1b[2J,/lectures/a,1", r'no node "\u001b[2J"'),
    ],
)
def test_bad_row_of_demand(tmp_path, row, cause):
    (path := tmp_path / "d.csv").write_text(f"node,name,rate\nlabs,/lectures/b,2\n\n{row}\n")
    assert f"d.csv:4: {cause}" in forecache("plan", CAMPUS, "--demand", path, "--json").refusal


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "the trace has no requests"),
        ("0,lab,/lectures/a,1", 't.csv:2: no node "lab"'),
        ("0,labs,/films/a,1", "t.csv:2: no origin holds"),
        ("0,labs,/lectures/a,-5", "t.csv:2: the size -5"),
        ("soon,labs,/lectures/a,1", 't.csv:2: the time "soon"'),
    ],
)
def test_bad_trace(tmp_path, rows, cause):
    (path := tmp_path / "t.csv").write_text(f"time,node,name,size\n{rows}")
    assert cause in forecache("demo", CAMPUS, "--trace", path).refusal


@pytest.mark.parametrize(
    ("command", "flag"), [("controller", "--listen"), ("controller", "--http"), ("demo", "--http")]
)
def test_port_in_use(spawn, command, flag):
    others = {"--listen", "--http"} - {flag} if command == "controller" else []
    free = [f"{other}=127.0.0.1:0" for other in others]
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        outcome = finished(spawn(FORECACHE, command, CAMPUS, *free, flag, address))
    assert f"{address}: address already in use" in outcome.refusal


def test_agent_refuses_an_option_given_twice(spawn):
    flags = "--name=a", "--listen=udp://127.0.0.1:0", "--cache=1", "--cache=2"
    assert "--cache takes one value" in finished(spawn(AGENT, *flags)).refusal


@pytest.mark.parametrize("flag", ["--decay", "--reactive", "--edge-share"])
@pytest.mark.parametrize("value", ["-0.1", "1.5", "nan"])
def test_share_outside_its_range_is_refused(flag, value):
    refusal = forecache("simulate", EXAMPLES / "campus.yaml", f"{flag}={value}").refusal
    assert f"is {value}, not from 0 to 1" in refusal
