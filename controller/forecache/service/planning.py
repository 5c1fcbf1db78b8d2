"""The control loop with what surrounds it off the event loop: the state file, and its faults."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace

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
from forecache_runtime import plugins

log = logging.getLogger("forecache.controller")

_FAULTS = Exception, SystemExit
"""What a strategy may raise. A plug-in that calls `sys.exit` must not end the controller."""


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
    """The control loop of a live controller. Its methods block, and only one may run at a time.

    A strategy may be a user's plug-in, and may fail in any of its methods. Such a fault is logged
    and counted, and costs only what that method was for.
    """

    def __init__(
        self,
        network: Network,
        create: Callable[[], Strategy],
        file: StateFile | None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.network = network
        self._create = create
        self._file = file
        self._clock = clock
        self.abilities: Abilities | None = None  # of the routers, as their agents last said
        self.events = Counter[str]()
        self.faults: dict[str, str] = {}
        """For each task whose last try failed, such as saving the state, the error."""
        self.slot = 1  # as saved
        self.plan_version = 0
        self._derived: _Derived | None = None
        self.loop = self._new_loop(network, None)
        if file:
            self._resume(file)
        self.explanation = self._explain()  # Other threads may read this copy.

    def _resume(self, file: StateFile) -> None:
        try:
            if (state := file.read()) is None:
                return
            abilities = Abilities(**state["abilities"]) if state.get("abilities") else None
            self.slot, self.plan_version = int(state["slot"]), int(state["plan_version"])
        except (DamagedError, LookupError, TypeError) as error:
            self.events["damaged_state_files"] += 1
            aside = file.set_aside()
            log.error(
                "%s is damaged (%s). It is now %s, and we start afresh", file.path, error, aside
            )
            return
        try:
            self.loop = self._new_loop(self.network, abilities)
            self.abilities = abilities
        except InputError:  # The strategy has changed, and perhaps the routers have too.
            pass
        try:
            stands = saving.restore(self.loop, self.network, state)
        except _FAULTS as error:
            self.events["strategy_errors"] += 1
            self.loop = self._new_loop(self.network, self.abilities)
            text = "the strategy could not restore its state (%s), and starts afresh. %s is now %s"
            log.error(text, plugins.describe(error), file.path, file.set_aside("unrestored"))
            return
        changed = "" if stands else ", but the network or strategy has changed, so not its plan"
        log.info("resumed slot %d from %s%s", self.slot, file.path, changed)

    def states(self, live: Network | None = None) -> dict[str, RouterState]:
        return _states(self.loop, self.network, live or self.network)

    def first_states(self, network: Network) -> dict[str, RouterState]:
        """Return the states that another network would start with, or raise InputError.

        It uses a new instance of the strategy, so it alone may run beside the other methods.
        """
        return _states(self._new_loop(network, self.abilities), network, network)

    def set_network(self, network: Network) -> None:
        """Move to another network, with the forecast so far. Raises InputError."""
        self.loop = self._successor(network, self.abilities)
        self.network = network
        self._derived = None

    def set_abilities(self, abilities: Abilities | None) -> None:
        """Raises InputError if such routers cannot run the strategy, or reach the origins."""
        loop = self._successor(self.network, abilities)
        with _starting():
            loop.start(self.network)  # The forecast stays. The plan was for other routers.
        self.loop = loop
        self.abilities = abilities
        self.explanation = self._explain()
        self._derived = None

    def _new_loop(self, network: Network, abilities: Abilities | None) -> ControlLoop:
        """Return a loop that has started with a new instance of the strategy."""
        with _starting():
            strategy = self._create()
            if abilities:
                strategy.limit_to(abilities, network)
            if abilities and abilities.reaches_origins:
                check_urls(network)
            loop = ControlLoop(strategy)
            loop.start(network)
        return loop

    def _successor(self, network: Network, abilities: Abilities | None) -> ControlLoop:
        """Return a new loop that knows what the present one has learnt, if it can be told."""
        loop = self._new_loop(network, abilities)
        with self._surviving("carrying the forecast over", "strategy_errors"):
            saving.restore(loop, network, saving.save(self.loop, self.network))
            return loop
        return self._new_loop(network, abilities)

    def plan(
        self,
        live: Network,
        open_slot: int,
        timeout_s: float,
        reports: tuple[Sequence[Counts], float] | None = None,
    ) -> Outcome:
        """Make the next plan, and save it. `reports` has an ended slot's reports and its length."""
        loop = self.loop
        started = self._clock()

        def seconds_left() -> float:
            return started + timeout_s - self._clock()

        before = Decision(loop.expected, loop.plan)
        result = states = None
        try:
            if reports:
                result = loop.close_slot(live, loop.observed(live, *reports), seconds_left)
            decision = result.decision if result else loop.decide(live, seconds_left)
            if (error := decision.error) is None:
                states = self._states_after(before, decision, live)
                self.explanation = self._explain()
        except _FAULTS as fault:
            error = fault if isinstance(fault, Exception) else RuntimeError(plugins.describe(fault))
            loop.expected = before.expected
            loop.plan = before.plan
        seconds = self._clock() - started
        self.slot = open_slot
        self.plan_version += states is not None
        self._save()
        return Outcome(states, error, seconds, result, self.explanation)

    def _states_after(
        self, before: Decision, decision: Decision, live: Network
    ) -> dict[str, RouterState]:
        """Return the routers' states: the very same object as last time, if nothing has changed."""
        counted_names = self.loop.counted_names(self.network)
        if self._derived and self._derived.holds_for(self.loop, live, counted_names):
            return self._derived.states
        states = self.states(live)
        knows_homes = not (self.abilities and self.abilities.own_hash)
        for router, sources in fill_sources(live, before, decision, knows_homes).items():
            states[router] = replace(states[router], sources=sources)
        fetches = {name: s.fetches.get(name) for s in states.values() for name in s.pins}
        self._derived = _Derived(states, decision, live, counted_names, fetches)
        return states

    def _explain(self) -> Explanation | None:
        with self._surviving("explaining the strategy's choice", "strategy_errors"):
            if (given := self.loop.strategy.explain()) is None:
                return None
            # JSON has no NaN, so the status page could not read one.
            is_known = given.gain is not None and math.isfinite(given.gain)
            gain = float(given.gain or 0) if is_known else None
            return replace(
                given, setting=str(given.setting), best_reactive=str(given.best_reactive), gain=gain
            )
        return None

    def _save(self) -> None:
        if self._file:
            with self._surviving(f"saving to {self._file.path}", "state_errors"):
                more: State = {"slot": self.slot, "plan_version": self.plan_version}
                if self.abilities:
                    more["abilities"] = asdict(self.abilities)
                self._file.write(saving.save(self.loop, self.network) | more)

    @contextmanager
    def _surviving(self, task: str, event: str) -> Iterator[None]:
        """Swallow a fault, count it, and log it unless it repeats the task's last one."""
        try:
            yield
        except _FAULTS as error:
            self.events[event] += 1
            if (cause := plugins.describe(error)) != self.faults.get(task):
                self.faults[task] = cause
                log.error("%s failed, and we carry on: %s", task, cause)
        else:
            if self.faults.pop(task, None):
                log.info("%s works again", task)


@contextmanager
def _starting() -> Iterator[None]:
    """Turn a strategy's fault into an InputError, which refuses whatever asked for the start."""
    try:
        yield
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(f"the strategy failed to start: {plugins.describe(error)}") from error


def _states(loop: ControlLoop, whole: Network, live: Network) -> dict[str, RouterState]:
    return router_states(live, loop.expected, loop.plan, loop.fetches.of, loop.counted_names(whole))
