"""The control loop with what surrounds it off the event loop: a thread, and the state file."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import asdict, dataclass, replace
from typing import TypeVar

from forecache.control import saving
from forecache.control.directives import RouterState, router_states
from forecache.control.fetches import Counts, Fetch
from forecache.control.fill_sources import fill_sources
from forecache.control.slot import ControlLoop, Decision, SlotResult
from forecache.model import Abilities, InputError, Network
from forecache.model.arrays import State
from forecache.model.checks import check_urls
from forecache.service.state_file import DamagedError, StateFile
from forecache.strategies import Strategy
from forecache.strategies.base import Explanation

log = logging.getLogger("forecache.controller")

T = TypeVar("T")


async def in_thread(function: Callable[[], T]) -> T:
    """Unlike asyncio's threads, this one does not keep the process alive if a planner hangs."""
    future = Future[T]()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)


@dataclass(frozen=True)
class Outcome:
    states: dict[str, RouterState] | None  # None if the strategy failed
    error: Exception | None
    seconds: float
    slot: SlotResult | None
    explanation: Explanation | None = None


@dataclass(frozen=True)
class _Derived:
    """The routers' states for one decision, with everything else that they were derived from."""

    states: dict[str, RouterState]
    decision: Decision
    live: Network
    counted_names: int
    fetches: dict[str, Fetch | None]  # of each pinned object

    def holds_for(self, loop: ControlLoop, live: Network, counted_names: int) -> bool:
        """Whether deriving the states again would give the same result."""
        return (
            loop.plan is self.decision.plan
            # The expected demand gives only the sizes of the pins.
            and (loop.expected is self.decision.expected or not self.fetches)
            and counted_names == self.counted_names
            and (live.nodes, live.links) == (self.live.nodes, self.live.links)
            and list(map(loop.fetches.of, self.fetches)) == list(self.fetches.values())
        )


class Planning:
    """Its methods block, and only one may run at a time."""

    def __init__(
        self, network: Network, create: Callable[[], Strategy], file: StateFile | None
    ) -> None:
        self._network, self._create, self._file = network, create, file
        self.abilities: Abilities | None = None  # of the routers, as their agents last said
        self.loop, self.events = ControlLoop(create()), Counter[str]()
        self.slot, self.plan_version = 1, 0  # as saved
        self._derived: _Derived | None = None
        self.loop.start(network)
        if file:
            self._resume(file)
        self.explanation = self.loop.strategy.explain()  # Other threads may read this copy.

    def _resume(self, file: StateFile) -> None:
        try:
            if (state := file.read()) is None:
                return
            abilities = Abilities(**state["abilities"]) if state.get("abilities") else None
            try:
                loop = self._new_loop(self._network, abilities)
            except InputError:  # The strategy has changed, and perhaps the routers have too.
                loop, abilities = self._new_loop(self._network, None), None
            stands = saving.restore(loop, self._network, state)
            self.slot, self.plan_version = int(state["slot"]), int(state["plan_version"])
        except (DamagedError, LookupError, TypeError) as error:
            self.events["damaged_state_files"] += 1
            aside = file.set_aside()
            log.error(
                "%s is damaged (%s). It is now %s, and we start afresh", file.path, error, aside
            )
            return
        self.loop, self.abilities = loop, abilities
        changed = "" if stands else ", but the network or strategy has changed, so not its plan"
        log.info("resumed slot %d from %s%s", self.slot, file.path, changed)

    def states(self, live: Network | None = None) -> dict[str, RouterState]:
        loop, network = self.loop, live or self._network
        counted_names = loop.counted_names(self._network)
        return router_states(network, loop.expected, loop.plan, loop.fetches.of, counted_names)

    def set_network(self, network: Network) -> None:
        loop = self._new_loop(network, self.abilities)
        saving.restore(loop, network, saving.save(self.loop, self._network))
        self.loop, self._network = loop, network
        self._derived = None

    def set_abilities(self, abilities: Abilities | None) -> None:
        """Raises InputError if such routers cannot run the strategy, or reach the origins."""
        loop = self._new_loop(self._network, abilities)
        saving.restore(loop, self._network, saving.save(self.loop, self._network))
        loop.start(self._network)  # The forecast stays. The plan was for other routers.
        self.loop, self.abilities, self.explanation = loop, abilities, loop.strategy.explain()
        self._derived = None

    def _new_loop(self, network: Network, abilities: Abilities | None) -> ControlLoop:
        strategy = self._create()
        if abilities:
            strategy.limit_to(abilities, network)
        if abilities and abilities.reaches_origins:
            check_urls(network)
        return ControlLoop(strategy)

    def plan(
        self,
        live: Network,
        open_slot: int,
        timeout_s: float,
        reports: tuple[Sequence[Counts], float] | None = None,
    ) -> Outcome:
        """With reports and the seconds that they cover, a slot has ended. A plan is saved first."""
        loop, started, result = self.loop, time.monotonic(), None

        def seconds_left() -> float:
            return started + timeout_s - time.monotonic()

        before = Decision(loop.expected, loop.plan)
        if reports:
            result = loop.close_slot(live, loop.observed(live, *reports), seconds_left)
        decision: Decision = result.decision if result else loop.decide(live, seconds_left)
        states = None if decision.error else self._states_after(before, decision, live)
        if states is not None:
            self.explanation = loop.strategy.explain()
        seconds = time.monotonic() - started
        self.slot, self.plan_version = open_slot, self.plan_version + (states is not None)
        self._save()
        return Outcome(states, decision.error, seconds, result, self.explanation)

    def _states_after(
        self, before: Decision, decision: Decision, live: Network
    ) -> dict[str, RouterState]:
        """Return the routers' states: the very same object as last time, if nothing has changed."""
        counted_names = self.loop.counted_names(self._network)
        if self._derived and self._derived.holds_for(self.loop, live, counted_names):
            return self._derived.states
        states = self.states(live)
        knows_homes = not (self.abilities and self.abilities.own_hash)
        for router, sources in fill_sources(live, before, decision, knows_homes).items():
            states[router] = replace(states[router], sources=sources)
        fetches = {name: s.fetches.get(name) for s in states.values() for name in s.pins}
        self._derived = _Derived(states, decision, live, counted_names, fetches)
        return states

    def _save(self) -> None:
        if self._file:
            try:
                more: State = {"slot": self.slot, "plan_version": self.plan_version}
                if self.abilities:
                    more["abilities"] = asdict(self.abilities)
                self._file.write(saving.save(self.loop, self._network) | more)
            except (OSError, TypeError, ValueError) as error:
                self.events["state_errors"] += 1
                log.error("could not save to %s, and carry on: %s", self._file.path, error)
