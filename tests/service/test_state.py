"""The state file."""

import shutil
import sqlite3
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from forecache import strategies
from forecache.control.fetches import Counts
from forecache.errors import InputError
from forecache.service.planning import Planning
from forecache.service.state_file import VERSION, StateFile
from forecache.synthetic import workloads
from tests.support.commands import ROOT
from tests.support.networks import star

NET = star(commons=3, cache=3, core_cache=4)
TRACE = workloads.drifting(NET, 2400, objects=50)
NAMES = [
    "adaptive",
    "certified",
    "cp-dynamic",
    "greedy-caching",
    "lru-dynamic",
    "p-lru",
    "hash-routing",
]


def planning(path, name="certified", net=NET):
    file = StateFile(path)
    with closing(file):
        return Planning(net, partial(strategies.create, name), file)


def close(made, slot):
    requests, reports = TRACE.between(400 * slot, 400 * (slot + 1)), []
    for node in np.unique(requests.node):
        obj, counts = np.unique(requests.obj[requests.node == node], return_counts=True)
        reports.append(
            Counts(NET.names[node], [TRACE.names[k] for k in obj], counts.tolist(), [0] * len(obj))
        )
    outcome = made.plan(NET, slot + 2, 60, (reports, 1))
    assert outcome.error is None
    return outcome.states


@pytest.mark.parametrize("name", NAMES)
def test_resumed_controller_goes_on_as_if_it_had_never_stopped(tmp_path, name):
    first = planning(tmp_path / "a", name)
    for slot in range(4):
        states = close(first, slot)
    shutil.copy(tmp_path / "a", tmp_path / "b")
    second = planning(tmp_path / "b", name)
    assert (second.slot, second.plan_version, second.states()) == (5, 4, states)
    assert second.loop.plan.multipliers == first.loop.plan.multipliers
    assert close(second, 4) == close(first, 4)


RELEASED = [
    f"{stem}-{name}.db"
    for stem in ("90083d4/state-1", "44f3778/state-2")
    for name in ("adaptive", "cp-dynamic")
]


def released(file, folder):
    """A copy of a state file that a release wrote, and the name of its strategy."""
    shutil.copy(ROOT / "tests/released" / file, folder / "s")
    return folder / "s", "adaptive" if "adaptive" in file else "cp-dynamic"


@pytest.mark.parametrize("file", RELEASED)
def test_files_of_earlier_formats_open_whole(tmp_path, file):
    resumed = planning(*released(file, tmp_path))
    assert (resumed.slot, resumed.plan_version, dict(resumed.events)) == (5, 4, {})
    pins = {node: set(state.pins) for node, state in resumed.states().items()}
    assert ("/object-6" in pins["r0"], len(pins["r0"])) == (True, 3)
    assert resumed.loop.plan.multipliers and len(resumed.loop.plan.routes)
    # From the forecast alone, it plans the same again, but for at most one marginal pin.
    states = resumed.plan(NET, 5, 60).states
    assert sum(len(set(state.pins) & pins[node]) for node, state in states.items()) >= 12
    assert sum(len(state.pins) for state in states.values()) == 13


@pytest.mark.parametrize("file", RELEASED)
def test_forecast_of_an_earlier_format_is_kept_when_it_is_saved_again(tmp_path, file):
    path, name = released(file, tmp_path)
    key = "learned" if name == "adaptive" else "counts"
    with closing(StateFile(path)) as opened:
        old = opened.read()["learnt"][key]
        old = old.get("counts", old)
    planning(path, name).plan(NET, 5, 60)
    with closing(StateFile(path)) as opened, closing(sqlite3.connect(path)) as database:
        new = opened.read()["learnt"][key]
        assert database.execute("PRAGMA user_version").fetchone() == (VERSION,)
    assert (new["names"], new["obj"].tolist()) == (old["names"], old["obj"].tolist())
    # Format 1 of adaptive has five decays for each pair, of which the fourth is kept by node.
    by_pair = old["values"]
    assert new["values"][:, 0] == pytest.approx(by_pair[:, min(3, by_pair.shape[1] - 1)])
    longest = old["totals"][4] if "totals" in old else np.bincount(old["obj"], by_pair[:, -1])
    assert new["memory_counts"][:, -1] == pytest.approx(longest)


def test_counts_outlast_a_change_to_an_explicit_decay(tmp_path):
    close(planning(tmp_path / "s", "greedy-caching"), 0)
    with closing(StateFile(tmp_path / "s")) as file:
        create = partial(strategies.create, "greedy-caching", strategies.Settings(decay=0.5))
        expected = Planning(NET, create, file).loop.strategy.forecast.expected()
    assert expected.rate_per_s.sum() == pytest.approx(400)


def test_any_damage_is_noticed_or_harmless_and_the_file_is_kept(tmp_path):
    states = close(planning(tmp_path / "good"), 0)
    good, random, noticed = (tmp_path / "good").read_bytes(), np.random.default_rng(1), 0
    flips = [
        (at := int(random.integers(100, len(good))))
        and good[:at] + bytes([good[at] ^ 4]) + good[at + 1 :]
        for _ in range(40)
    ]
    for content in [b"not a database", good[:-4096], good[:10], *flips]:
        (tmp_path / "s").write_bytes(content)
        resumed = planning(tmp_path / "s")
        if resumed.events["damaged_state_files"]:
            noticed += 1
            assert (resumed.slot, (tmp_path / f"s.damaged-{noticed}").read_bytes()) == (1, content)
        else:
            assert resumed.states() == states
    assert noticed > 10


def test_newer_or_busy_files_are_refused_and_left_alone(tmp_path):
    close(planning(path := tmp_path / "s"), 0)
    with closing(StateFile(path)), pytest.raises(InputError, match="another controller"):
        StateFile(path)
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA user_version = {VERSION + 1}")
    content = path.read_bytes()
    with pytest.raises(InputError, match=f"format is version {VERSION + 1}"):
        planning(path)
    assert path.read_bytes() == content
    with pytest.raises(InputError, match="no such file"):
        StateFile(tmp_path / "absent/s")


def test_file_that_is_locked_or_another_programs_is_refused_and_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("forecache.service.state_file._READ_WAIT_S", 0.01)
    close(running := planning(path := tmp_path / "s", "lce"), 0)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        close(running, 1)
        assert running.events["state_errors"] == 1
        with pytest.raises(InputError, match="another program has it locked"):
            planning(path, "lce")
    assert planning(path, "lce").slot == 2
    with closing(sqlite3.connect(tmp_path / "theirs")) as other:
        other.execute("CREATE TABLE theirs (x)")
    with pytest.raises(InputError, match="another program's database"):
        planning(tmp_path / "theirs", "lce")
    assert not list(tmp_path.glob("*damaged*"))


def test_file_that_the_strategy_cannot_restore_is_kept_and_the_numbers_go_on(tmp_path, monkeypatch):
    close(planning(tmp_path / "s", "lce"), 0)
    saved = (tmp_path / "s").read_bytes()
    monkeypatch.setattr(strategies.Strategy, "restore", lambda *_: {}["a plug-in's mistake"])
    resumed = planning(tmp_path / "s", "lce")
    assert (resumed.slot, dict(resumed.events)) == (2, {"strategy_errors": 1})
    assert (tmp_path / "s.unrestored-1").read_bytes() == saved


@pytest.mark.parametrize("name", ["adaptive", "cp-dynamic"])
def test_forecast_survives_a_change_of_nodes(tmp_path, name):
    close(planning(tmp_path / "s", name), 0)
    smaller = star(commons=2, cache=3, core_cache=4)
    resumed = planning(tmp_path / "s", name, smaller)
    assert (resumed.slot, resumed.loop.plan.placement) == (2, {})
    assert resumed.plan(smaller, 2, 60).error is None
    asking = resumed.loop.strategy.forecast.expected(np.zeros(0, np.int64)).node
    assert {smaller.names[node] for node in asking} == {"u0", "u1"}


def test_failure_to_save_is_counted_and_planning_goes_on(tmp_path):
    made = planning(tmp_path / "s")
    (tmp_path / "s").mkdir()
    assert close(made, 0)["core"].pins
    assert made.events["state_errors"] == 1


@pytest.mark.parametrize(
    ("name", "cache", "counted"),
    [
        ("adaptive", 2000, 0),
        ("adaptive", 25_000, 131_072),
        ("certified", "1GB", 250_000),
        ("lcd", 25_000, 0),
    ],
)
def test_agents_are_asked_to_count_as_much_as_the_caches_hold(tmp_path, name, cache, counted):
    states = planning(tmp_path / "s", name, star(3, cache, cache)).states()
    assert {state.reaction.counted_names for state in states.values()} == {counted}
