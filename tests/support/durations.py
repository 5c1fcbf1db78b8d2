"""A pytest plug-in that marks the tests in `tests/slow.txt` as slow, and runs them first.

The longest tests start first, so that no worker is left with one when the others have finished.
Tests that share a fixture of their module run together on one worker, so that it is made once.
`make test ARGS=--record-slow` writes the file again from that run's times.
"""

import re
from collections import defaultdict
from pathlib import Path

import pytest

FILE = Path(__file__).parents[1] / "slow.txt"
HEADING = "# The seconds of each slow test's longest case. Update: make test ARGS=--record-slow"
SLOW_S = 3
"""A test is slow if all its cases together take this long."""
UNLISTED_DEPLOYMENT_S = 15


def without_case(node_id):
    """Return a test's id without its parameters, and without the group that xdist appends."""
    return re.split(r"[\[@]", node_id)[0]


def pytest_addoption(parser):
    parser.addoption("--record-slow", action="store_true", help="rewrite tests/slow.txt")


def pytest_configure(config):
    if config.getoption("record_slow") and not hasattr(config, "workerinput"):
        config.pluginmanager.register(Recorder())


@pytest.hookimpl(wrapper=True)  # The marks must be there before `-m` and xdist read them.
def pytest_collection_modifyitems(items):
    listed = read()
    group_seconds = defaultdict(int)
    for item in items:
        seconds = listed.get(without_case(item.nodeid))
        if seconds is not None or "nginx" in item.fixturenames:
            item.add_marker("slow")
        if seconds is None:
            seconds = UNLISTED_DEPLOYMENT_S if item.get_closest_marker("deployment") else -1
        if shares_a_fixture(item):
            item.add_marker(pytest.mark.xdist_group(item.module.__name__))
        group_seconds[group_of(item)] += seconds
    items.sort(key=lambda item: -max(group_seconds[group_of(item)], -1))
    return (yield)


def shares_a_fixture(item):
    definitions = item._fixtureinfo.name2fixturedefs.values()
    return any(each[-1].scope == "module" for each in definitions)


def group_of(item):
    """Return what a test is scheduled with: its module if it shares a fixture, or else itself."""
    return item.module if shares_a_fixture(item) else item


def read():
    rows = (line.split() for line in FILE.read_text("utf-8").splitlines()[1:])
    return {test: int(seconds) for seconds, test in rows}


class Recorder:
    """Updates the file for the tests that ran, and drops the tests whose files are gone."""

    def __init__(self):
        self._seconds = defaultdict(lambda: defaultdict(float))  # by test, and then by case

    def pytest_runtest_logreport(self, report):
        self._seconds[without_case(report.nodeid)][report.nodeid] += report.duration

    def pytest_sessionfinish(self):
        root = FILE.parents[1]
        longest = {test: s for test, s in read().items() if (root / test.split("::")[0]).exists()}
        for test, cases in self._seconds.items():
            longest.pop(test, None)
            if sum(cases.values()) >= SLOW_S:
                longest[test] = round(max(cases.values()))
        lines = [HEADING, *(f"{longest[test]:3} {test}" for test in sorted(longest))]
        FILE.write_text("\n".join(lines) + "\n", "utf-8")
