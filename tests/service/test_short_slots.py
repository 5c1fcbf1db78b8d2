"""Slots that are much shorter than a fill, a plan or a slow report."""

import asyncio
from itertools import pairwise
from random import Random

import pytest

from forecache.control.directives import RouterState
from forecache.control.fetches import Counts, Detail, Fetch
from forecache.model import Demand, Plan
from forecache.service.fleet import Fleet
from forecache.service.planning import Planning
from forecache.service.roll_outs import RollOuts
from forecache.service.session import Session
from forecache.service.timing import SlotGrid, Timing
from forecache.strategies import Strategy
from forecache.strategies.base import Explanation
from forecache_proto import names
from forecache_proto.v1 import control_pb2 as pb
from tests.support.networks import network, origin, router, user

NET = network([user("u"), router("r", 2), origin("o")], ("u", "r", 1), ("r", "o", 5))


class Steadfast(Strategy):
    def start(self, network):
        self.decision = Demand.from_rows(network, [("u", "/a", 1)]), Plan({"r": ["/a"]})
        return Plan()

    def decide(self, network, seconds_left):
        return self.decision


def test_states_are_reused_until_something_that_they_depend_on_changes():
    planning = Planning(NET, Steadfast, None)

    def states(live=NET, details=None):
        reports = [Counts("u", ["/a"], [1], [10], details=details or {})]
        return planning.plan(live, planning.slot + 1, 1, (reports, 0.1)).states

    first = states()
    assert states() is first
    assert planning.plan_version == 2
    segmented = states(details={0: Detail(Fetch(last_segment=3, final=True))})
    assert segmented["r"].fetches["/a"].last_segment == 3
    before = states()
    assert states(NET.without_links(lambda link: link.a == "u")) is not before
    planning.loop.strategy.decision = planning.loop.expected, Plan()
    assert not states()["r"].pins


def test_gain_that_is_no_number_is_left_out_of_the_explanation():
    class Unsure(Steadfast):
        def explain(self):
            return Explanation("this", "that", float("nan"))

    assert Planning(NET, Unsure, None).explanation == Explanation("this", "that", None)


class SlowFiller:
    """A fleet whose one router acknowledges at once, and ends its fills only when told to."""

    def __init__(self):
        self.fleet = Fleet(NET, self.states(), 0, None)
        self.session = self.fleet.sessions["r"]
        self.outbox = self.session.open(pb.Hello())
        self.roll_outs = RollOuts(self.fleet, 600, asyncio.create_task)
        self.pinned = []

    def states(self, *pins):
        states = dict.fromkeys(NET.names, RouterState())
        return states | {"r": RouterState(pins=dict.fromkeys(pins, 0))}

    async def submit(self, states, plan_version):
        self.roll_outs.submit(states, {}, plan_version, [self.session])
        await self.answer()

    async def end_fills(self):
        self.session.receive(pb.AgentMessage(filled=pb.Filled(version=self.session.sync.version)))
        await self.answer()

    async def answer(self):
        for _ in range(50):
            await asyncio.sleep(0)
            while not self.outbox.empty():
                directive = self.outbox.get_nowait().directive
                self.pinned += [names.to_uri(pin.name) for pin in directive.pin]
                self.session.receive(pb.AgentMessage(ack=pb.Ack(version=directive.version)))


async def test_plan_that_is_kept_goes_on_rolling_out_under_its_newest_number():
    agent = SlowFiller()
    kept = agent.states("/a")
    for plan_version in (1, 2, 3):
        await agent.submit(kept, plan_version)
    assert agent.session.plan_version == 0
    await agent.end_fills()
    assert agent.session.plan_version == 3
    await agent.submit(kept, 4)
    assert (agent.session.plan_version, agent.pinned) == (4, ["/a"])


async def test_roll_out_finishes_and_only_the_newest_plan_follows_it():
    agent = SlowFiller()
    for plan_version, pin in enumerate(("/a", "/b", "/c"), start=1):
        await agent.submit(agent.states(pin), plan_version)
    await agent.end_fills()
    assert agent.session.plan_version == 1
    await agent.end_fills()
    assert (agent.session.plan_version, agent.pinned) == (3, ["/a", "/c"])


def test_slots_that_end_late_do_not_drift_and_none_is_very_short():
    grid = SlotGrid(0.1, start=0)
    random = Random(1)
    ends = [0]
    for slot in range(1000):
        ends.append(grid.due + random.uniform(0, 0.004) + 0.35 * (slot == 500))
        grid.advance(ends[-1])
    assert ends[-1] == pytest.approx(100.3, abs=0.004)  # Three grid points were skipped.
    assert min(b - a for a, b in pairwise(ends)) >= 0.09


def test_timeouts_have_floors():
    short = Timing(0.1)
    assert (short.report_timeout_s, short.step_timeout_s, short.silent_slots) == (0.5, 1, 20)
    assert (Timing(10).report_timeout_s, Timing(10).silent_slots) == (2.5, 2)


@pytest.mark.parametrize(("rows", "kept"), [(3, 50), (30_000, 4)])
def test_small_reports_all_wait_for_a_busy_planner(rows, kept):
    session = Session("r", 1)
    session.open(pb.Hello(revision=3))
    columns = {"names": [names.from_text("/a")] * rows, "counts": [1] * rows, "sizes": [1] * rows}
    for sequence in range(1, 51 if rows < 100 else 7):
        session.receive(pb.AgentMessage(report=pb.Report(sequence=sequence, **columns)))
    assert len(session.take_reports()) == kept
