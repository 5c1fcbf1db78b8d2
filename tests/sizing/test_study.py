"""What `forecache size` chooses, and that its promises hold."""

import html
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest

from forecache.formats import load_network
from forecache.model import Capacity, InputError
from forecache.sizing import Goal, Replay, report, size
from forecache.synthetic import workloads
from tests.support.commands import EXAMPLES, forecache
from tests.support.networks import network, origin, router, user

ABILENE = load_network("topozoo/Abilene")
ZIPF = workloads.zipf(ABILENE, 9000, objects=300)
QUICK = Replay("hash-routing")
LOG = "--trace", EXAMPLES / "access.log", "--clients", EXAMPLES / "clients.csv"
# Two sites are far apart, and equally far from the origin. The users are nodes 0 and 1.
TWO_SITES = network(
    [user("u"), user("v"), router("a", 1), router("b", 1), origin("o")],
    *(("u", "a", 1), ("v", "b", 1), ("a", "o", 30), ("b", "o", 30)),
)


def from_users(first, rest):
    """Return a trace whose first third enters at one node and the rest at another."""
    trace = workloads.zipf(TWO_SITES, 3000, objects=100)
    return replace(trace, node=np.where(np.arange(3000) < 1000, first, rest))


def test_command_promises_what_a_replay_of_its_network_gives(tmp_path):
    out = tmp_path / "new" / "fleet.yaml"
    flags = (
        "--budget=30%",
        "--ttl=600",
        "--origin=london",
        "--format=common",
        "--out",
        out,
        "--json",
    )
    sized = forecache("size", EXAMPLES / "sites.csv", *LOG, *flags).json
    assert (sized["fitted_requests"], sized["requests"], sized["unit"]) == (396, 791, "bytes")
    assert sum(sized["caches"].values()) == sized["budget"]
    assert sized["latency_ms"] <= sized["even_latency_ms"] < sized["no_cache_ms"]
    written = {node.name: node.cache.amount for node in load_network(out).nodes}
    assert sized["caches"].items() <= written.items()
    page = out.with_suffix(".html").read_text()
    assert page.count("<img") == 2
    assert "34 ms" in page
    _, *command = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", page)[1]))
    [replayed] = forecache(*command, "--json").json["results"]
    assert (replayed["latency_ms"], replayed["hit_rate"]) == (
        sized["latency_ms"],
        sized["hit_rate"],
    )


def test_storage_goes_where_the_traffic_is():
    found = size(TWO_SITES, from_users(1, 1), Goal(Capacity(20)), Replay("lce"))
    assert found.caches == {"a": 0, "b": 20}
    assert found.gain > 0.1


def test_rest_of_the_log_changes_no_size_and_a_loss_is_admitted():
    found = size(TWO_SITES, from_users(1, 0), Goal(Capacity(20)), Replay("lce"))
    assert found.caches == {"a": 0, "b": 20}
    assert "An even split did better" in " ".join(report.findings(found))


def test_even_split_is_kept_where_nothing_is_better():
    trace = workloads.zipf(TWO_SITES, 9000, objects=100)
    found = size(TWO_SITES, trace, Goal(Capacity(21)), Replay("lce"))
    assert (found.caches, found.result) == ({"a": 11, "b": 10}, found.even_result)
    assert "An even split is as good" in " ".join(report.findings(found))


@pytest.mark.parametrize(
    "goal", [Goal(hit_rate=0.15), Goal(hit_rate=0.7), Goal(latency_ms=50, sites=2)], ids=str
)
def test_target_is_met_but_not_with_half_the_storage(goal):
    found = size(ABILENE, ZIPF, goal, Replay("hash-routing:lfu"))
    assert found.meets_goal
    halved = Goal(Capacity(max(found.budget.amount // 2, 1)), sites=goal.sites)
    less = size(ABILENE, ZIPF, halved, Replay("hash-routing:lfu")).result
    assert not goal.is_met(less.hit_rate, less.latency_ms)


@pytest.mark.parametrize("hit_rate", [0.3, 0.5, 0.6])
def test_chosen_budget_was_seen_to_meet_its_target(hit_rate):
    found = size(ABILENE, ZIPF, Goal(hit_rate=hit_rate), Replay("lce"))
    [point] = [each for each in found.points if each.storage == found.budget.amount]
    assert point.hit_rate >= hit_rate


def test_no_more_sites_are_used_than_asked():
    found = size(ABILENE, ZIPF, Goal(Capacity(2000), sites=3), QUICK)
    assert len(found.network.caches) == 3
    assert sum(found.caches.values()) == sum(found.even_caches.values()) == 2000


@pytest.mark.parametrize("goal", [Goal(hit_rate=0.9999), Goal(latency_ms=1)], ids=str)
def test_target_out_of_reach_is_refused_with_the_best_there_is(goal):
    with pytest.raises(InputError, match=r"no amount of storage.*hit rate of 0\.\d+"):
        size(ABILENE, ZIPF, goal, QUICK)


def test_names_stay_text_in_the_report():
    name = "<script>$x$"
    net = network([user("u"), router(name, 1), origin("o")], ("u", name, 1), (name, "o", 9))
    found = size(net, workloads.zipf(net, 30, objects=1), Goal(Capacity(1)), QUICK)
    assert b"<script>" not in report.render(found, name, [name], name)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "exactly one of"),
        (["--budget=5", "--latency=9"], "exactly one of"),
        (["--budget=0"], "nothing to divide"),
        (["--budget=much%"], "not a share"),
        (["--hit-rate=80"], "such as 0.8"),
        (["--latency=nan"], "above 0"),
        (["--budget=5", "--cache=5"], "not --cache"),
        (["--budget=5", "--strategy=nearest-replica"], "only `simulate`"),
        (["--budget=5", "--out", EXAMPLES / "sites.csv"], "would be overwritten"),
        (["--budget=5", "--out=report.html"], "cannot hold both"),
        (["--budget=5", "--out=."], "is a folder"),
    ],
)
def test_bad_flags_are_refused(flags, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert words in forecache("size", EXAMPLES / "sites.csv", *LOG, *flags).refusal
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("sizes", "amount"), [(("", ""), "1"), (("100", "300"), "200B")])
def test_cache_may_be_a_share_of_the_distinct_content(sizes, amount, tmp_path):
    log = tmp_path / "log.csv"
    rows = (f"{time},/{time // 3 % 2},{sizes[time // 3 % 2]}\n" for time in range(30))
    log.write_text("time,name,size\n" + "".join(rows))
    case = "simulate", EXAMPLES / "three-routers.yaml", "--trace", log, "--strategy=lce", "--json"
    [share], [same] = (
        forecache(*case, "--cache", each).json["results"] for each in ("50%", amount)
    )
    assert 0 < share["hit_rate"] == same["hit_rate"] < 28 / 30
    assert "no trace" in forecache("check", EXAMPLES / "three-routers.yaml", "--cache=1%").refusal
