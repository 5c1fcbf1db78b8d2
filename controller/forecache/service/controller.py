"""The controller's cycle: gather the reports, plan in a thread, and roll the plan out."""

import asyncio
import contextlib
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial

from forecache.control.amending import States
from forecache.control.commands import StrategyName
from forecache.control.fetches import Counts
from forecache.control.valuation import Valuation
from forecache.model import Abilities, Capacity, InputError, Network
from forecache.openflow.app import Switches
from forecache.service import summaries
from forecache.service.amendments import Amendments
from forecache.service.certificates import ServerTls
from forecache.service.command_book import CommandBook
from forecache.service.fleet import Fleet
from forecache.service.pin_upkeep import PinUpkeep
from forecache.service.planning import PlanAttempt, Planning
from forecache.service.purging import Purging
from forecache.service.roll_outs import RollOuts
from forecache.service.session import Session
from forecache.service.strategy_menu import StrategyMenu
from forecache.service.timing import SlotGrid
from forecache.service.timing import Timing as Timing
from forecache_proto.v1 import control_pb2 as pb
from forecache_runtime.threads import Executor, in_thread

log = logging.getLogger("forecache.controller")

_SLOTS_IN_HISTORY = 200
_RECONNECT_S = 5
"""How long a restarted controller waits for its agents before it ends the first slot."""
_WAIT_FOR_PLANNER_S = 3
"""How long an operator's command waits to read the forecast, before it does without."""


class Controller:
    """Ends each slot, has the next plan made, and rolls that plan out to the agents.

    `clock` must keep the event loop's time, and `executor` runs the calls that block. A test on
    virtual time passes its own clock and executor. `book` holds the operators' commands, by which
    every plan is amended, and `strategies` creates the strategies that they switch to.
    """

    def __init__(
        self,
        network: Network,
        planning: Planning,
        timing: Timing,
        switches: Switches | None = None,
        clock: Callable[[], float] = time.monotonic,
        executor: Executor = in_thread,
        book: CommandBook | None = None,
        strategies: StrategyMenu | None = None,
    ) -> None:
        self.planning = planning
        self.timing = timing
        self.switches = switches
        self.clock = clock
        self.executor = executor
        self.slot = planning.slot
        self.plan_version = planning.plan_version
        self.book = book or CommandBook(None, executor)
        self.strategies = strategies or StrategyMenu(StrategyName(planning.loop.strategy.name))
        planned = planning.states()
        self.fleet = Fleet(network, planned, self.plan_version, switches, executor)
        self.fleet.abilities = planning.abilities
        self.fleet.drained = self.book.current.drained
        self.amendments = Amendments(self.fleet, self.book, planning, planned)
        self.purging = Purging(self.fleet, self.book)
        self._pin_upkeep = PinUpkeep(self.fleet, self.book, self.amendments, self._publish)
        self._published: States = self.amendments.states()  # what the agents are to run
        self.fleet.set_states(self._published)
        self.drained_from_plan = dict.fromkeys(self.fleet.drained, self.plan_version)
        """For each drained router, the first plan that was rolled out without it."""
        self.history: deque[pb.SlotSummary] = deque(maxlen=_SLOTS_IN_HISTORY)
        self.slot_listeners: list[Callable[[summaries.EndedSlot], None]] = []
        self.tls: ServerTls | None = None  # set by `serve`, if the controller uses TLS
        self.events = Counter[str]()
        self.plan_seconds = 0.0  # the time spent on all plans so far
        self.planned_at = time.time()  # when the newest plan was made, or else the start
        self._started = self._opened = self._unplanned_since = self.clock()
        self.planner_error = ""
        """Why the last attempt to plan failed, or empty if it succeeded."""
        self._purged_before_poll = 0  # the number of the last purge before the last slot ended
        self._closing = asyncio.Lock()  # held while a slot closes
        self._busy = asyncio.Lock()  # held while `planning` is at work
        self._reloading = asyncio.Lock()
        self._valuing = asyncio.Lock()  # lets only one `valuation` queue ahead of a plan
        self._tasks = asyncio.TaskGroup()
        self._roll_outs = RollOuts(self.fleet, timing.step_timeout_s, self._tasks.create_task)
        self._reserved_mbps = planning.loop.plan.reserved_mbps
        if switches:
            switches.set_reservations(self._reserved_mbps)
            switches.narrow_meters()

    async def run(self) -> None:
        """Keep the agents wired, and close slots on time, until cancelled."""
        async with self._tasks as tasks:
            tasks.create_task(self.fleet.keep_wired())
            tasks.create_task(self._follow_changes())
            tasks.create_task(self.book.keep_saving())
            tasks.create_task(self.purging.keep_delivering())
            tasks.create_task(self._pin_upkeep.run())
            if self.timing.slot_s:
                tasks.create_task(self._keep_time())

    async def _keep_time(self) -> None:
        """Close each slot when it is due, for ever."""
        if self.plan_version:
            # After a restart, a plan made before the agents reconnect would drop their pins.
            await self.fleet.await_everyone(_RECONNECT_S)
        grid = SlotGrid(self.timing.slot_s, self._opened)
        slot = self.slot
        while True:
            await asyncio.sleep(grid.due - self.clock())
            async with self._closing:
                if slot == self.slot:
                    await self._close_slot()
                    grid.advance(self._opened)
                else:  # An operator has closed a slot, and the next one gets its full length.
                    grid = SlotGrid(self.timing.slot_s, self._opened)
                slot = self.slot

    async def _follow_changes(self) -> None:
        """Plan again at once after a command, or a change to the network, a cache or a port.

        A link that only its agents report as silent is routed round at once, but the plan for it
        waits for the end of the slot.
        """
        while await self.fleet.changed.wait():
            async with self._busy:
                self.fleet.changed.clear()
                if self.planning.plan_version:
                    await self._plan(self._punctual())
                self._publish()  # Commands take effect even without a new plan.

    def _punctual(self) -> list[Session]:
        return [session for session in self.fleet.sessions.values() if not session.owes_report]

    def _publish(self, is_urgent: bool = False, punctual: Sequence[Session] | None = None) -> bool:
        """Roll out the newest plan as the commands amend it, and return whether that is news.

        Urgent news interrupts the roll-out that is under way. After a new plan, pass the agents to
        wait for as `punctual`. The plan's number is then passed on even if no state has changed.
        """
        states = self.amendments.states()
        is_news = states is not self._published
        self._published = states
        if is_news and is_urgent:
            self._roll_outs.cancel()
        if is_news or punctual is not None:
            awaited = self._punctual() if punctual is None else punctual
            self._roll_outs.submit(states, self._reserved_mbps, self.plan_version, awaited)
        first_plans = self.drained_from_plan
        drained = self.book.current.drained
        self.drained_from_plan = {r: first_plans.get(r, self.plan_version) for r in drained}
        return is_news

    def follow_pins(self) -> None:
        """Carry out a change of the manual pins at once, and then plan round them."""
        self._publish(is_urgent=True)
        self._pin_upkeep.check_soon()
        self.fleet.changed.set()

    def follow_drains(self) -> None:
        """Rewire round the drained routers, and then plan without them."""
        self.fleet.set_drained(self.book.current.drained)

    def follow_purges(self) -> bool:
        """Unpin purged objects at once, and return whether any was pinned."""
        return self._publish(is_urgent=True)

    async def switch_strategy(self, choice: StrategyName) -> None:
        """Replace the strategy, and start to roll out the new one's first plan."""
        async with self._busy:
            await self._follow_reload()
            create = partial(self.strategies.create, choice)
            await self.executor(partial(self.planning.set_strategy, create))
            self.strategies.running = choice
            await self._plan(self._punctual())

    async def valuation(
        self, names: Sequence[str], wait_s: float = _WAIT_FOR_PLANNER_S
    ) -> Valuation | None:
        """Look up some objects' forecasts, and what room in each cache is worth to the plan.

        The result is None if the planner stays busy for `wait_s`.
        """
        async with contextlib.AsyncExitStack() as locks:
            try:
                async with asyncio.timeout(wait_s):
                    await locks.enter_async_context(self._valuing)
                    await locks.enter_async_context(self._busy)
            except TimeoutError:
                return None
            network = self.amendments.network
            if network.names != self.planning.network.names:
                return None
            return await self.executor(partial(Valuation.of, self.planning.loop, network, names))

    def origins_of(self, names: Sequence[str]) -> list[int | None]:
        """Return the node that serves each object, whether as an origin or through a program."""
        network = self.amendments.network.with_published(self.planning.loop.published)
        return list(map(network.origin_of, names))

    @property
    def is_starting(self) -> bool:
        """Whether the controller has just started, and some agents have yet to reconnect."""
        return self.fleet.awaits_agents and self.clock() < self._started + _RECONNECT_S

    async def adapt_to(self, abilities: Abilities | None) -> None:
        """Limit the strategy to what a new agent's router can do, before the agent is admitted.

        Raises InputError if that router cannot run the strategy, or is not of the others' kind.
        """
        if self._common_abilities(abilities) == self.fleet.abilities:
            return
        async with self._busy:
            await self._follow_reload()
            if (common := self._common_abilities(abilities)) != self.fleet.abilities:
                await self.executor(lambda: self.planning.set_abilities(common))
                self.amendments.planned = await self.executor(self.planning.states)
                self._published = self.amendments.states()
                self.fleet.set_abilities(common, self._published)

    def _common_abilities(self, new: Abilities | None) -> Abilities | None:
        """Return what a new agent's router and all the connected routers can do."""
        if not any(session.connected for session in self.fleet.sessions.values()):
            return new
        old = self.fleet.abilities
        kinds = [each.kind if each else "NDN" for each in (new, old)]
        if kinds[0] != kinds[1]:
            raise InputError(f"its router is {kinds[0]}, and the network's are {kinds[1]}")
        return old.shared_with(new) if old and new else None

    def reload(self, load: Callable[[], Network]) -> None:
        """Start to replace the network with the one that `load` returns."""
        self._tasks.create_task(self._reload(load))

    async def _reload(self, load: Callable[[], Network]) -> None:
        """Load the network and rewire the fleet, or keep the old network if the new one is bad.

        The planner may be busy, so it moves to the new network only before its next plan.
        """
        async with self._reloading:
            try:
                network = await self.executor(load)
                states = None
                if not _is_same(network, self.fleet.network):
                    states = await self.executor(lambda: self.planning.first_states(network))
            except Exception as error:
                self.events["reloads_rejected"] += 1
                fault = None if isinstance(error, InputError) else error
                log.error("the network stays as it was: %s", error, exc_info=fault)
                return
            if states is not None:
                await self.fleet.set_network(network, states)
            outcome = "unchanged" if states is None else "applied"
            self.events[f"reloads_{outcome}"] += 1
            log.info("read the network again: %s", outcome)

    async def _follow_reload(self) -> None:
        """Move the planner to the fleet's network, if a reload has changed that network."""
        await self.fleet.await_network()
        while self.planning.network is not self.fleet.network:
            await self.executor(partial(self.planning.set_network, self.fleet.network))
            await self.fleet.await_network()

    async def close_slot(self) -> pb.SlotSummary:
        """End the slot, make the next plan, and start to roll it out."""
        async with self._closing:
            return await self._close_slot()

    async def _close_slot(self) -> pb.SlotSummary:
        slot = self.slot
        now = self.clock()
        seconds = now - self._opened
        self._opened = now
        self.slot = slot + 1
        self._purged_before_poll = self.book.current.purges.newest
        punctual = await self._gather(slot)
        ended = self._measure(slot, seconds)
        summary = ended.summary
        limit_s = self.timing.slot_s and max(now + self.timing.slot_s - self.clock(), 0.01)
        try:
            async with asyncio.timeout(limit_s or None):
                await self._busy.acquire()
                # A plan that comes late is still rolled out. New reports are queued meanwhile.
                planned = self._tasks.create_task(self._plan_slot(punctual, now))
                summaries.add_outcome(summary, await asyncio.shield(planned))
        except TimeoutError:
            summary.overran = True
            self.events["slot_overruns"] += 1
        self.history.append(summary)
        log.info("%s", summaries.describe(summary))
        for listener in list(self.slot_listeners):
            try:
                listener(ended)
            except Exception:
                log.exception("a listener failed on slot %d", slot)
        return summary

    async def _gather(self, slot: int) -> list[Session]:
        """Collect the reports and the port counters, and return the agents that were on time."""
        timeout_s = self.timing.report_timeout_s
        async with asyncio.TaskGroup() as tasks:
            if self.switches:
                tasks.create_task(self.switches.measure(timeout_s))
            return await self.fleet.gather(slot, timeout_s)

    def _measure(self, slot: int, seconds: float) -> summaries.EndedSlot:
        """Return the slot's figures, from how far the agents' counters rose during it."""
        sessions = self.fleet.expected
        rises = {node: session.take_rise() for node, session in sessions.items()}
        occupancies = {node: session.occupancy for node, session in sessions.items()}
        total = Counter[str]()
        missing = []
        for node, session in sessions.items():
            total.update(rises[node])
            if session.reported_slot != slot:
                session.events["missed_reports"] += 1
                missing.append(node)
        summary = summaries.measured(slot, seconds, total, missing)
        return summaries.EndedSlot(
            summary, self.fleet.network, rises, occupancies, self.strategies.running.name
        )

    async def _plan_slot(self, punctual: Sequence[Session], ended: float) -> PlanAttempt:
        """Plan for a slot that has ended, and release the lock that the caller acquired."""
        try:
            return await self._plan(punctual, ended)
        finally:
            self._busy.release()

    async def _plan(
        self, punctual: Sequence[Session], slot_ended: float | None = None
    ) -> PlanAttempt:
        """Make a plan and start to roll it out.

        `punctual` lists the agents that the roll-out should wait for. `slot_ended` is the time at
        which the slot ended, or None if the plan is made because the network has changed.
        """
        purged_before_poll = self._purged_before_poll
        try:
            await self._follow_reload()
        except InputError as error:
            outcome = PlanAttempt(None, error, 0, None)
        else:
            reports = None if slot_ended is None else self._take_reports(slot_ended)
            timeout_s = self.timing.plan_timeout_s
            live = self.amendments.for_strategy(self._usable_network())
            overrides = self.amendments.overrides()
            outcome = await self.executor(
                partial(self.planning.plan, live, self.slot, timeout_s, reports, overrides)
            )
        self._record_attempt(outcome)
        # If a reload came during planning, this plan is for the old network. Another will follow.
        if outcome.states is None or self.planning.network is not self.fleet.network:
            return outcome
        if slot_ended is None:  # The plan that is rolling out is of no more use.
            self._roll_outs.cancel()
        self.plan_version = self.planning.plan_version
        self.planned_at = time.time()
        self._reserved_mbps = self.planning.loop.plan.reserved_mbps
        self.amendments.planned = outcome.states
        if slot_ended is not None:
            # The requests from before those purges have all been reported and dropped by now.
            self.amendments.mark_forgotten(purged_before_poll)
        self._publish(punctual=punctual)
        return outcome

    def _take_reports(self, slot_ended: float) -> tuple[list[Counts], float]:
        """Return the reports that no plan has used yet, and the seconds that they cover."""
        sessions = self.fleet.sessions.values()
        reports = [report for session in sessions for report in session.take_reports()]
        seconds = slot_ended - self._unplanned_since
        self._unplanned_since = slot_ended
        return reports, seconds

    def _usable_network(self) -> Network:
        """Return the network with only the links, caches and bandwidth that a plan may count on."""
        silent = {
            name: Capacity()
            for name, session in self.fleet.sessions.items()
            if session.unanswered_polls >= self.timing.silent_slots
        }
        live = self.fleet.live.with_caches(silent) if silent else self.fleet.live
        return live.with_spare(dict(self.switches.spare_mbps) if self.switches else {})

    def _record_attempt(self, outcome: PlanAttempt) -> None:
        """Count an attempt to plan, and log its error unless the last attempt had the same one."""
        self.plan_seconds += outcome.seconds
        self.events["plans"] += 1
        error = summaries.describe_error(outcome.error) if outcome.error else ""
        if error:
            self.events["planner_errors"] += 1
        if error and error != self.planner_error:
            log.error("the planner failed, so the last plan stays", exc_info=outcome.error)
        self.planner_error = error

    async def rolled_out(self) -> None:
        """Wait until the newest plan is in force, or its roll-out has timed out."""
        await self._roll_outs.finished()


def _is_same(one: Network, other: Network) -> bool:
    """Whether two networks are equal, and also agree on which delays are to be measured."""
    pairs = zip(one.links, other.links, strict=False)
    return one == other and all(a.measure_delay == b.measure_delay for a, b in pairs)
