"""Strategies by name, with the user's choices."""

import pytest

from forecache import simulate, strategies
from forecache.errors import InputError
from forecache.formats import Roles, load_network
from forecache.model import Capacity
from forecache.synthetic import workloads
from tests.support.commands import forecache

ABILENE = load_network("topozoo/Abilene", Roles(Capacity(8)))
TRACE = workloads.zipf(ABILENE, 12_000, 500)


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--objective=speed", "origin-load"),
        ("--eviction=mru", "w-tinylfu"),
        ("--strategy=lce:mru", "w-tinylfu"),
        ("--admit=never", "second-hit"),
        ("--fill-mbps=-1", "above 0"),
        ("--fill-mbps=0", "above 0"),
        ("--edge-share=2", "from 0 to 1"),
    ],
)
@pytest.mark.parametrize("command", ["simulate", "compare", "controller"])
def test_bad_choice_gets_one_line_with_the_good_ones(command, flag, words):
    assert words in forecache(command, "topozoo/Abilene", flag).refusal


@pytest.mark.parametrize("name", ["hash-multicast", "hash-clustered", "lce:min"])
def test_controller_refuses_what_only_the_simulator_can_run(name):
    assert "simulat" in forecache("controller", "topozoo/Abilene", f"--strategy={name}").refusal


def test_trials_cannot_foresee():
    with pytest.raises(InputError, match="future"):
        strategies.create("adaptive:min")


def test_each_objective_does_best_by_its_own_figure():
    quick, light = (
        simulate(ABILENE, TRACE, objective=objective, warmup=4000)
        for objective in ("latency", "origin-load")
    )
    assert quick.latency_ms < light.latency_ms
    assert light.origin_load_per_request < quick.origin_load_per_request


def test_adaptive_says_what_it_follows_and_a_reactive_strategy_has_nothing_to_say():
    ours, plain = simulate(ABILENE, TRACE), simulate(ABILENE, TRACE, "lce")
    assert ours.best_reactive_setting.startswith("0% pinned")
    assert (ours.setting.startswith("0%"), ours.estimated_gain > 0) == (False, True)
    assert (plain.setting, plain.estimated_gain) == (None, None)
