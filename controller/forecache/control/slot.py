"""One slot as a function: what was asked for goes in, and the next plan comes out."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from forecache.compute.kernels import one_blas_thread
from forecache.control.fetches import Counts, Fetches
from forecache.control.fill_order import most_valuable_first
from forecache.control.forecasts import forecast_of, known_names
from forecache.control.purges import Coverage
from forecache.model import (
    DEFAULT_SIZE_BYTES,
    Demand,
    Evaluation,
    Names,
    Network,
    Observation,
    Plan,
    evaluate,
)
from forecache.model.checks import check_plan
from forecache.planners.base import unhurried
from forecache.strategies import Strategy
from forecache_proto.limits import DEFAULT_COUNTED_NAMES, MAX_REPORT_NAMES
from forecache_proto.units import SLOT_TICKS


@dataclass(frozen=True)
class Decision:
    """A plan, with the demand that it was made for."""

    expected: Demand
    plan: Plan
    error: Exception | None = None
    """The strategy's error, if it failed. The plan is then the last good one."""


@dataclass(frozen=True)
class SlotResult:
    """What happened in one slot, and the decision for the next."""

    observed: Demand
    model: Evaluation | None
    """The hit rate and latency that the evaluator predicts for the slot's plan and requests.

    It is None if scoring is off, or if caches have a reactive part, which the evaluator cannot
    model.
    """
    decision: Decision


class ControlLoop:
    """Runs a strategy from slot to slot, and keeps the plan that is in force.

    The simulator and the live controller both use this class. With `scoring`, each slot's plan is
    also evaluated on the requests that the slot really brought.
    """

    def __init__(self, strategy: Strategy, scoring: bool = True) -> None:
        self.strategy = strategy
        self._scoring = scoring
        self.plan = Plan()
        self.fetches = Fetches()
        self.published: Mapping[str, str | None] = {}
        """For each prefix that a program serves, its node as the last plan had it, or None."""
        self.planned_for: Network | None = None
        self.pinned_by_hand: Collection[str] = ()
        """The names that operators have pinned. `fetches` keeps its entries for these."""
        self._last_checked: tuple[Network, Demand, Plan, Plan] | None = None

    def start(self, network: Network) -> Decision:
        """Start the strategy, and return its plan for the first slot."""
        self.plan = self.strategy.start(network)
        self.expected = Demand.from_rows(network, ())
        return Decision(self.expected, self.plan)

    def close_slot(
        self, network: Network, slot: Observation, seconds_left: Callable[[], float] = unhurried
    ) -> SlotResult:
        """Score the current plan on a slot's requests, and decide on the next plan."""
        observed = slot.demand
        model = None
        if self._scoring and not self.plan.reaction.share:
            model = evaluate(network, observed.select(observed.reachable(network)), self.plan)
        return SlotResult(observed, model, self.decide(network, seconds_left, slot))

    def decide(
        self,
        network: Network,
        seconds_left: Callable[[], float] = unhurried,
        slot: Observation | None = None,
    ) -> Decision:
        """Show the strategy a slot's requests, and return its next plan.

        With no `slot`, the strategy plans on its forecast as it stands, as it must after the
        network has changed. If the strategy fails, the last plan stays and the result has the
        error.
        """
        network = self.fetches.locate(network)
        try:
            with one_blas_thread():
                if slot:
                    self.strategy.observe(network, slot)
                expected, plan = self.strategy.decide(network, seconds_left)
            plan = self._checked(network, expected, plan)
        except Exception as error:
            return Decision(self.expected, self.plan, error)
        # After a slot with no requests, the old plan stays unless the network has changed. The
        # forecast still decays in such a slot, and following it would move pins for nothing.
        old = self.planned_for
        is_idle = slot is not None and not slot.demand.names
        if not (is_idle and old and (old.nodes, old.links) == (network.nodes, network.links)):
            self.expected = expected
            self.plan = plan
            self.planned_for = network
            self.published = network.published
        pinned = cache(lambda: {*self.pinned_by_hand}.union(*self.plan.placement.values()))
        self.fetches.keep(lambda name: self.strategy.size_of(name) is not None or name in pinned())
        return Decision(self.expected, self.plan)

    def forget(self, purged: Coverage) -> None:
        """Make the strategy forget purged objects, so that only new requests can pin them again."""
        forecast = forecast_of(self.strategy)
        known = known_names(forecast) if forecast else self.expected.names
        gone = self.fetches.forget(purged.__contains__) + [name for name in known if name in purged]
        if gone:
            self.strategy.forget(list(dict.fromkeys(gone)))
            self.planned_for = None  # The next plan counts, even if its slot has no requests.

    def _checked(self, network: Network, expected: Demand, plan: Plan) -> Plan:
        """Return a strategy's plan as it is to be carried out. Raises InputError if it cannot be.

        A strategy often returns the same plan object as last time, which is not checked again.
        """
        if last := self._last_checked:
            old_network, old_expected, old_plan, checked = last
            if plan is old_plan and expected is old_expected and network.nodes == old_network.nodes:
                return checked
        check_plan(network, expected, plan)
        checked = most_valuable_first(network, expected, plan) if plan.reaction.fill_mbps else plan
        self._last_checked = network, expected, plan, checked
        return checked

    def counted_names(self, network: Network) -> int:
        """Return how many names each agent should be able to count, or 0 for its default.

        One agent may see requests for everything that the network's caches hold. The result is the
        next power of two above that number of objects, so that it seldom changes.
        """
        size_bytes = self.expected.size_bytes
        held = network.objects_held(
            size_bytes if len(size_bytes) else np.array([DEFAULT_SIZE_BYTES])
        )
        if not self.strategy.listens or held <= DEFAULT_COUNTED_NAMES:
            return 0
        return min(1 << round(held).bit_length(), MAX_REPORT_NAMES // 2)

    def observed(self, network: Network, reports: Iterable[Counts], seconds: float) -> Observation:
        """Merge the reports that cover `seconds` into one observation of the demand.

        Names that no origin holds are left out.
        """
        reports, gone = self.fetches.absorb(network, list(reports))
        self.strategy.forget(gone)
        network = self.fetches.locate(network)
        index: dict[str, int] = {}
        columns = [np.zeros((6, 0), dtype=np.int64)]
        held = {}
        for report in reports:
            objects = [index.setdefault(name, len(index)) for name in report.names]
            table = np.zeros((6, len(objects)), np.int64)
            table[0] = network.index[report.node]
            table[1] = objects
            table[2] = report.counts
            table[3] = report.size_bytes
            table[4] = report.first_at or 0
            table[5] = report.last_at or SLOT_TICKS
            columns.append(table)
            held[report.node] = report.held
        node, obj, counts, sizes, first_at, last_at = np.concatenate(columns, axis=1)
        size_bytes = np.zeros(len(index), dtype=np.int64)
        np.maximum.at(size_bytes, obj, sizes)
        names = Names.of_uris(index)
        for unknown in np.flatnonzero(size_bytes == 0):
            size_bytes[unknown] = self.strategy.size_of(names[unknown]) or DEFAULT_SIZE_BYTES
        origin = network.origins_of(names)
        kept = (origin[obj] >= 0) & (counts > 0)
        demand = Demand(names, size_bytes, origin, node, obj, counts / seconds).select(kept)
        times = first_at[kept] / SLOT_TICKS, last_at[kept] / SLOT_TICKS
        return Observation(demand, seconds, *times, held)
