"""Running the control loop for a live controller: saving its state, and surviving its faults."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace

from forecache.control import amending, saving
from forecache.control.directives import RouterState, router_states
from forecache.control.fetches import Counts, Fetch
from forecache.control.fill_sources import fill_sources
from forecache.control.forecasts import Forecast, forecast_of, hand_over
from forecache.control.purges import Coverage
from forecache.control.slot import ControlLoop, Decision, SlotResult
from forecache.model import Abilities, InputError, Network, evaluate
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
class PlanAttempt:
    """The result of one attempt to make a plan."""

    states: dict[str, RouterState] | None
    """The state that each router should run, or None if the strategy failed."""
    error: Exception | None
    seconds: float
    slot: SlotResult | None  # None if no slot ended
    explanation: Explanation | None = None


Outcome = PlanAttempt  # its name in earlier releases


@dataclass(frozen=True)
class Overrides:
    """What planning needs to know of the operators' commands."""

    purged: Coverage = field(default_factory=Coverage)
    """The objects to forget, along with the requests for them in the slot that has ended."""
    pinned_by_hand: Collection[str] = ()
    amended: amending.States | None = None
    """The states that were in force during that slot, if commands had changed the strategy's."""


@dataclass(frozen=True)
class _CachedStates:
    """The routers' states for one decision, with all the inputs that they were derived from."""

    states: dict[str, RouterState]
    decision: Decision
    live: Network
    counted_names: int  # how many names each agent was asked to be able to count
    fetches: dict[str, Fetch | None]  # how to fetch each pinned object

    def is_valid_for(self, loop: ControlLoop, live: Network, counted_names: int) -> bool:
        """Whether deriving the states again would give the same result."""
        return (
            loop.plan is self.decision.plan
            # The states take only the pins' sizes from the forecast, so with no pins it may change.
            and (loop.expected is self.decision.expected or not self.fetches)
            and counted_names == self.counted_names
            and (live.nodes, live.links) == (self.live.nodes, self.live.links)
            and list(map(loop.fetches.of, self.fetches)) == list(self.fetches.values())
        )


class Planning:
    """The control loop of a live controller. Its methods block, and only one may run at a time.

    A strategy may be a user's plug-in, and may fail in any of its methods. Such a fault is logged
    and counted. Only that method's result is lost, and the controller goes on.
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
        self.abilities: Abilities | None = None
        """What the routers can do, as their agents last said, or None for NDN routers."""
        self.events = Counter[str]()
        self.faults: dict[str, str] = {}
        """The error of each task that failed the last time, such as saving the state."""
        self.slot = 1  # the open slot, as the state file has it
        self.plan_version = 0
        self._cached: _CachedStates | None = None
        # The last forecast, with its nodes. It is kept while a strategy without one runs.
        self._spare: tuple[Forecast, tuple[str, ...]] | None = None
        self.loop = self._new_loop(network, None)
        if file:
            self._resume(file)
        self.explanation = self._explain()  # Other threads may read this copy.

    def _resume(self, file: StateFile) -> None:
        """Restore the saved state. A file that cannot be restored is renamed, and not deleted."""
        try:
            if (state := file.read()) is None:
                return
            abilities = Abilities(**state["abilities"]) if state.get("abilities") else None
            self.slot = int(state["slot"])
            self.plan_version = int(state["plan_version"])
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
        except InputError:
            pass  # A new strategy does not suit the saved routers. Agents will say what they are.
        try:
            kept_plan = saving.restore(self.loop, self.network, state)
        except _FAULTS as error:
            self.events["strategy_errors"] += 1
            self.loop = self._new_loop(self.network, self.abilities)
            text = "the strategy could not restore its state (%s), and starts afresh. %s is now %s"
            log.error(text, plugins.describe(error), file.path, file.set_aside("unrestored"))
            return
        changed = "" if kept_plan else ", without the plan: the network or strategy has changed"
        log.info("resumed slot %d from %s%s", self.slot, file.path, changed)

    def states(self, live: Network | None = None) -> dict[str, RouterState]:
        """Return each router's part of the current plan, on `live` or else the whole network."""
        return _states(self.loop, self.network, live or self.network)

    def first_states(self, network: Network) -> dict[str, RouterState]:
        """Return the states that another network would start with, or raise InputError.

        This method uses a new instance of the strategy, so it may run while another method does.
        """
        return _states(self._new_loop(network, self.abilities), network, network)

    def set_network(self, network: Network) -> None:
        """Move to another network, and keep the forecast.

        Raises InputError if the strategy cannot start on that network.
        """
        self.loop = self._successor(network, self.abilities)
        self.network = network
        self._cached = None

    def set_abilities(self, abilities: Abilities | None) -> None:
        """Restart the strategy for routers with these abilities, and keep the forecast.

        Raises InputError if such routers cannot run the strategy, or cannot reach the origins.
        """
        loop = self._successor(self.network, abilities)
        with _faults_as_input_errors():
            loop.start(self.network)  # The forecast stays. The plan was for other routers.
        self.loop = loop
        self.abilities = abilities
        self.explanation = self._explain()
        self._cached = None

    def try_out(self, create: Callable[[], Strategy]) -> None:
        """Start and compile a strategy, or raise InputError if it cannot run on these routers.

        This method uses a new instance of the strategy, so it may run while another method does.
        """
        loop = self._new_loop(self.network, self.abilities, create)
        with _faults_as_input_errors():
            loop.strategy.prepare()

    def set_strategy(self, create: Callable[[], Strategy]) -> None:
        """Switch to another strategy, which inherits the forecast and the pins in force.

        Raises InputError if the strategy cannot start.
        """
        old = self.loop
        loop = self._new_loop(self.network, self.abilities, create)
        if forecast := forecast_of(old.strategy):
            self._spare = forecast, self.network.names
        network = self.network.with_published(old.published)
        with self._tolerating_faults("carrying the forecast over", "strategy_errors"):
            forecast = forecast_of(loop.strategy)
            if forecast and self._spare and self._spare[1] == network.names:
                hand_over(self._spare[0], forecast, network)
                self._spare = None
            loop.strategy.resume(network, old.expected, old.plan)
        loop.fetches = old.fetches
        loop.published = old.published
        loop.plan = old.plan
        loop.expected = old.expected
        self.loop = loop
        self._create = create
        self._cached = None

    def _new_loop(
        self,
        network: Network,
        abilities: Abilities | None,
        create: Callable[[], Strategy] | None = None,
    ) -> ControlLoop:
        """Return a loop that has started with a new instance of the strategy."""
        with _faults_as_input_errors():
            strategy = (create or self._create)()
            if abilities:
                strategy.limit_to(abilities, network)
            if abilities and abilities.reaches_origins:
                check_urls(network)
            loop = ControlLoop(strategy)
            loop.start(network)
        return loop

    def _successor(self, network: Network, abilities: Abilities | None) -> ControlLoop:
        """Return a new loop with what the current loop has learnt, or a blank one if that fails."""
        loop = self._new_loop(network, abilities)
        with self._tolerating_faults("carrying the forecast over", "strategy_errors"):
            saving.restore(loop, network, saving.save(self.loop, self.network))
            return loop
        return self._new_loop(network, abilities)

    def plan(
        self,
        live: Network,
        open_slot: int,
        timeout_s: float,
        reports: tuple[Sequence[Counts], float] | None = None,
        overrides: Overrides | None = None,
    ) -> PlanAttempt:
        """Make the next plan, and save it.

        `live` is the working part of the network. `reports` has the reports of the slot that has
        ended, and the seconds that they cover. It is None when only the network has changed.
        """
        loop = self.loop
        started = self._clock()

        def seconds_left() -> float:
            return started + timeout_s - self._clock()

        before = Decision(loop.expected, loop.plan)
        result = states = None
        overrides = overrides or Overrides()
        loop.pinned_by_hand = overrides.pinned_by_hand
        try:
            if overrides.purged:
                loop.forget(overrides.purged)
            if reports:
                result = self._close_slot(live, *reports, overrides, seconds_left)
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
        return PlanAttempt(states, error, seconds, result, self.explanation)

    def _close_slot(
        self,
        live: Network,
        reports: Sequence[Counts],
        seconds: float,
        overrides: Overrides,
        seconds_left: Callable[[], float],
    ) -> SlotResult:
        """Give the loop a slot's reports. The slot is scored on the plan that really ran."""
        if overrides.purged:
            reports = [overrides.purged.without_requests(report) for report in reports]
        result = self.loop.close_slot(
            live, self.loop.observed(live, reports, seconds), seconds_left
        )
        if result.model is None or overrides.amended is None:
            return result
        demand = result.observed.select(result.observed.reachable(live))
        plan = amending.as_plan(overrides.amended, live, demand)
        return replace(result, model=evaluate(live, demand, plan))

    def _states_after(
        self, before: Decision, decision: Decision, live: Network
    ) -> dict[str, RouterState]:
        """Return the routers' states for a decision.

        If nothing has changed, the result is the same object as last time, and is not rolled out.
        """
        counted_names = self.loop.counted_names(self.network)
        if self._cached and self._cached.is_valid_for(self.loop, live, counted_names):
            return self._cached.states
        states = self.states(live)
        # The controller cannot tell where a name is hashed to if routers use their own hash.
        knows_homes = not (self.abilities and self.abilities.own_hash)
        for router, sources in fill_sources(live, before, decision, knows_homes).items():
            states[router] = replace(states[router], sources=sources)
        fetches = {name: s.fetches.get(name) for s in states.values() for name in s.pins}
        self._cached = _CachedStates(states, decision, live, counted_names, fetches)
        return states

    def _explain(self) -> Explanation | None:
        """Return the strategy's explanation of its choice, in values that JSON can hold."""
        with self._tolerating_faults("explaining the strategy's choice", "strategy_errors"):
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
            with self._tolerating_faults(f"saving to {self._file.path}", "state_errors"):
                more: State = {"slot": self.slot, "plan_version": self.plan_version}
                if self.abilities:
                    more["abilities"] = asdict(self.abilities)
                self._file.write(saving.save(self.loop, self.network) | more)

    @contextmanager
    def _tolerating_faults(self, task: str, event: str) -> Iterator[None]:
        """Catch and count any error in a step, and log it unless it repeats that step's last.

        `task` describes the step for the log, and `event` names the counter.
        """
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
def _faults_as_input_errors() -> Iterator[None]:
    """Turn a fault in starting a strategy into an InputError.

    The reload or the new agent that needed the strategy to start is then refused.
    """
    try:
        yield
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(f"the strategy failed to start: {plugins.describe(error)}") from error


def _states(loop: ControlLoop, whole: Network, live: Network) -> dict[str, RouterState]:
    return router_states(live, loop.expected, loop.plan, loop.fetches.of, loop.counted_names(whole))
