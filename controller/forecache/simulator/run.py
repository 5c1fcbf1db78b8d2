"""Runs one strategy on one trace, slot by slot."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from forecache import strategies
from forecache.compute.kernels import one_blas_thread
from forecache.compute.memory import require_memory
from forecache.compute.randomness import seeded_globals
from forecache.control.slot import ControlLoop, Decision
from forecache.dataplane import Catalogue, Pins, RouteTable, SimulatedNetwork
from forecache.dataplane.belady import Future
from forecache.errors import InputError
from forecache.formats.record import Record
from forecache.model import Names, Network, Requests, Trace, slots
from forecache.model.evaluate import waiting_ms
from forecache.model.slots import Slot
from forecache.simulator import figures, footprint
from forecache.simulator.agents import Reports
from forecache.simulator.figures import Result, SlotFigures
from forecache.simulator.lifetimes import Lifetimes, expires
from forecache.simulator.signalling import Signalling
from forecache.strategies import Strategy
from forecache_runtime import plugins

_UNPLANNED_SLOT_REQUESTS = 1 << 16
"""The requests in a full slot under a strategy that makes no plans, and so needs no short slots."""
_FUTURE_BYTES_PER_REQUEST = 56


def usual_slot_requests(network: Network, trace: Requests) -> int:
    """Estimate the number of requests that slots grow to, if the user sets no length."""
    return slots.full_slot_requests(network.objects_held(trace.size_bytes))


def catalogue_of(network: Network, trace: Requests) -> Catalogue:
    """Find the origin of each of a trace's objects. Raise InputError if one has none."""
    origin = network.origins_of(trace.names)
    for homeless in np.flatnonzero(origin < 0)[:1]:
        network.require_origin(trace.names[homeless])
    return Catalogue(Names.of(trace.names), origin, trace.size_bytes)


def check_warmup(trace: Requests, warmup: int) -> None:
    """Raise InputError unless some requests are left to measure after the warm-up."""
    if not len(trace):
        raise InputError("the trace has no requests")
    if not 0 <= warmup < len(trace):
        raise InputError(
            f"a warm-up of {warmup:,} requests leaves none to measure: the trace has {len(trace):,}"
        )


def simulate(
    network: Network,
    trace: Requests,
    strategy: Strategy | str = strategies.DEFAULT,
    *,
    warmup: int = 0,
    slot_requests: int | None = None,
    slot_seconds: float | None = None,
    ttl_s: float | None = None,
    isolation_s: float = 0.0,
    seed: int = 1,
    oracle: bool = False,
    catalogue: Catalogue | None = None,
    record: Record | None = None,
    on_slot: Callable[[int], None] = lambda _: None,
) -> Result:
    """Replay a trace under a strategy, and return the figures for the requests after the warm-up.

    A slot has `slot_requests`, or lasts `slot_seconds` by the trace's own clock. By default, slots
    start short and grow. With `oracle`, each slot is planned on its own requests, which no real
    controller could do. `record` is given each slot's figures by router, and `on_slot` is told how
    many requests have been served.

    Copies turn stale by the trace's own lifetimes and writes. `ttl_s` is the lifetime of any
    object for which the trace states none. For `isolation_s` after an object is invalidated, a miss
    for it goes straight to the origin, as it does on nginx.
    """
    check_warmup(trace, warmup)
    slots.check_length(slot_requests, slot_seconds)
    with seeded_globals(seed):
        if isinstance(strategy, str):
            settings = strategies.Settings()
            strategy = strategies.create(strategy, settings.for_oracle() if oracle else settings)
        longest = min(usual_slot_requests(network, trace), len(trace) // 5)
        footprint.check(network, trace, strategy, slot_requests or longest)
        catalogue = catalogue or catalogue_of(network, trace)
        strategy.prepare()
        future = _future(catalogue, trace) if strategy.foresees else None
        run = _Run(network, catalogue, strategy, seed, future, record)
        if expires(trace, ttl_s):
            run.lifetimes = Lifetimes(run.routers, catalogue, ttl_s, isolation_s)
        started = time.perf_counter()
        with one_blas_thread():
            for slot in _slots(network, trace, strategy, slot_requests, slot_seconds):
                requests = trace.between(slot.start, slot.stop)
                if oracle and strategy.listens:
                    run.plan_from(slot, requests)
                run.serve(slot, requests, warmup - slot.start)
                if not oracle and strategy.listens and slot.stop < len(trace):
                    run.plan_from(slot, requests)
                on_slot(slot.stop)
    return figures.result(
        strategy.name + (" (oracle)" if (oracle and strategy.listens) or future else ""),
        network,
        totals=run.routers.totals,
        waiting_ms=run.waiting_ms,
        signalling_bytes=run.signalling.bytes,
        seconds=time.perf_counter() - started,
        slots=run.slots,
        explanation=run.explanation,
    )


def _slots(
    network: Network,
    trace: Requests,
    strategy: Strategy,
    requests: int | None,
    seconds: float | None,
) -> Iterator[Slot]:
    if requests:
        return slots.slots_of_requests(trace, requests)
    if seconds:
        return slots.slots_of_seconds(trace, seconds)
    needs_slots = strategy.listens or network.service_rates
    return slots.growing_slots(network, trace, 0 if needs_slots else _UNPLANNED_SLOT_REQUESTS)


def _future(catalogue: Catalogue, trace: Requests) -> Future:
    """Index the whole trace for Belady's eviction policy, `min`, which knows what will come."""
    needed_bytes = _FUTURE_BYTES_PER_REQUEST * len(trace)
    require_memory(needed_bytes, f"min on {len(trace):,} requests", "try a part of the trace")
    return Future(catalogue.names, trace.between(0, len(trace)).obj)


class _Run:
    """One simulation in progress. The routers serve a slot, and then the control loop plans."""

    def __init__(
        self,
        network: Network,
        catalogue: Catalogue,
        strategy: Strategy,
        seed: int,
        future: Future | None,
        record: Record | None,
    ) -> None:
        self._network = network
        self._catalogue = catalogue
        self._loop = ControlLoop(strategy, scoring=False)
        self._record = record
        self.routers = SimulatedNetwork(network, seed, by_node=record is not None)
        self.routers.future = future
        self.lifetimes: Lifetimes | None = None
        self.signalling = Signalling(network)
        self.waiting_ms = 0.0
        self.slots: list[SlotFigures] = []
        self._before = self.routers.totals.sums.copy()  # the totals at the start of the slot
        self._decision: Decision | None = None
        self._install(self._loop.start(network))
        self.routers.prepare()

    def serve(self, slot: Slot, requests: Trace, warmup: int) -> None:
        """Serve a slot's requests. `warmup` is how many warm-up requests were left at its start."""
        routers = self.routers
        idle_slots = slot.number - 1 - (self.slots[-1].slot if self.slots else 0)
        if idle_slots and routers.has_fills_waiting:
            self._carry_out(idle_slots * slot.seconds)
        queued = routers.totals.queued.copy()
        counted = 1.0  # the share of the slot that comes after the warm-up
        if 0 < warmup <= len(requests):
            self._serve(requests.between(0, warmup))
            queued -= routers.totals.queued
            self._end_warmup()
            counted = (len(requests) - warmup) / len(requests)
            self._serve(requests.between(warmup, len(requests)))
        else:
            self._serve(requests)
        for origin, rate in self._network.service_rates.items() if counted else ():
            load = (routers.totals.queued[origin] - queued[origin]) / slot.seconds
            self.waiting_ms += waiting_ms(load, rate) * slot.seconds * counted
        self._note_figures(slot)

    def plan_from(self, slot: Slot, requests: Trace) -> None:
        """Report a slot's requests to the control loop, and carry out its next plan."""
        reports = Reports.of(self.routers, self._catalogue, requests)
        self.signalling.report(reports)
        observed = reports.observation(slot.seconds)
        if self.lifetimes:
            observed = replace(observed, changes=self.lifetimes.changes(requests))
        self._install(self._loop.close_slot(self._network, observed).decision, slot.seconds)

    def _serve(self, requests: Trace) -> None:
        try:
            if self.lifetimes:
                self.lifetimes.serve(requests)
            else:
                self.routers.serve(self._catalogue, requests.node, requests.obj)
        except Exception as error:  # Only a plug-in's code can raise one.
            raise self._failure(error) from error

    def _end_warmup(self) -> None:
        """Reset the totals in the middle of a slot.

        The slot's own figures are differences from `_before`, so that is lowered by as much.
        """
        for name in self._before.dtype.names or ():
            self._before[name] -= self.routers.totals.sums[name]
        self.routers.reset()
        self.waiting_ms = 0.0
        self.signalling.bytes = 0

    def _note_figures(self, slot: Slot) -> None:
        before = self._before[0]
        self._before = self.routers.totals.sums.copy()
        hits, delay_ms, fills, origin_fills = (
            float(self._before[0][name] - before[name])
            for name in ("hits", "delay_ms", "fills", "origin_fills")
        )
        requests = slot.stop - slot.start
        self.slots.append(
            SlotFigures(
                requests=requests,
                hit_rate=hits / requests,
                latency_ms=delay_ms / requests,
                fills=round(fills),
                setting=self.explanation.setting if self.explanation else None,
                slot=slot.number,
                origin_load=round(requests - hits + origin_fills),
            )
        )
        if self._record:
            by_node = self.routers.take_node_figures()
            name = self._loop.strategy.name
            self._record.add(name, slot.number, slot.seconds, self._network, by_node)

    def _install(self, decision: Decision, slot_seconds: float = math.inf) -> None:
        """Have the routers adopt a new plan, or go on with the fills of one that is unchanged."""
        if decision.error:
            raise self._failure(decision.error) from decision.error
        if self._decision is None or decision.plan is not self._decision.plan:
            self._decision = decision
            self._pins = Pins.of(self._network, decision.expected, decision.plan)
            self._routes = RouteTable.of(decision.plan.routes)
            self.signalling.direct(decision.expected, decision.plan, self._pins)
            self.explanation = self._loop.strategy.explain()
            self._carry_out(slot_seconds)
        elif self.routers.has_fills_waiting:
            self._carry_out(slot_seconds)

    def _carry_out(self, seconds: float) -> None:
        """Have the routers follow the plan, and make the fills that fit in that time."""
        assert self._decision
        self.routers.install(self._pins, self._routes, self._decision.plan.reaction, seconds)

    def _failure(self, error: Exception) -> InputError:
        cause = str(error) if isinstance(error, InputError) else plugins.describe(error)
        return InputError(
            f"{self._loop.strategy.name} failed in slot {len(self.slots) + 1}: {cause}"
        )
