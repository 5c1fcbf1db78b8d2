"""The help is complete, grouped, and lists the names that the registries have."""

import re

import pytest
from typer.main import get_command

from forecache import strategies
from forecache.cli import app
from forecache.planners import Planner
from forecache.planners.base import PLANNERS
from forecache_agent.eviction import POLICIES
from tests.support.commands import forecache

COMMANDS = get_command(app).commands


def words(text):
    return set(re.findall(r"[\w-]+", text))


def test_every_command_is_listed_with_its_whole_summary():
    shown = " ".join(forecache("--help").out.split())
    for name, command in COMMANDS.items():
        summary = " ".join(command.help.partition("\n\n")[0].split())
        assert f"{name} {summary}".replace("- ", "-") in shown.replace("- ", "-")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_shown_and_described(name):
    shown = forecache(name, "--help").out
    assert not re.search(r"\{\w+\}", shown.partition("\n\n")[2])
    for option in COMMANDS[name].params:
        if option.param_type_name == "option" and not option.hidden:
            assert option.help, option.name
            assert set(option.opts) <= words(shown)


def test_options_stand_under_their_headings():
    sections = re.split(r"(?m)^(\w[\w ]*):\n", forecache("simulate", "--help").out)
    under = dict(zip(sections[1::2], sections[2::2], strict=True))
    assert "  --eviction " in under["Strategy"]
    assert "  --warmup " in under["Requests"]
    assert "  --log-format " in under["Reading a trace or demand file"]


def test_names_come_whole_from_the_registries(monkeypatch):
    monkeypatch.setitem(PLANNERS._classes, "just-registered", Planner)
    names = {"just-registered", *strategies.names(), *POLICIES.names()}
    assert names <= words(forecache("simulate", "--help").out)
