"""One strategy on one trace."""

import math
import time
from collections.abc import Callable

import numpy as np

from forecache import strategies
from forecache.compute.memory import require_memory
from forecache.control.slot import ControlLoop, Decision
from forecache.dataplane import Catalogue, SimulatedNetwork
from forecache.dataplane.belady import Future
from forecache.errors import InputError
from forecache.model import Names, Network, Requests, Trace
from forecache.model.evaluate import waiting_ms
from forecache.model.pace import Pace
from forecache.simulator import figures, footprint
from forecache.simulator.agents import Reports
from forecache.simulator.figures import Result, SlotFigures
from forecache.simulator.signalling import Signalling
from forecache.strategies import Strategy
from forecache_runtime import plugins

_READ_REQUESTS = 1 << 16
_MAX_SLOT_REQUESTS = 1 << 21


def usual_slot_requests(network: Network, trace: Requests) -> int:
    """Four requests for each object that the caches hold, but no fewer than ten slots."""
    held = network.objects_held(trace.size_bytes)
    return max(min(max(round(4 * held), 1000), len(trace) // 10, _MAX_SLOT_REQUESTS), 1)


def catalogue_of(network: Network, trace: Requests) -> Catalogue:
    origin = network.origins_of(trace.names)
    for homeless in np.flatnonzero(origin < 0)[:1]:
        network.require_origin(trace.names[homeless])
    return Catalogue(Names.of(trace.names), origin, trace.size_bytes)


def check_warmup(trace: Requests, warmup: int) -> None:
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
    seed: int = 1,
    oracle: bool = False,
    catalogue: Catalogue | None = None,
    on_slot: Callable[[int], None] = lambda _: None,
) -> Result:
    """With `oracle`, each slot is planned on its own requests, which no real controller could do.

    `on_slot` is told how many requests have been served.
    """
    check_warmup(trace, warmup)
    chosen = strategies.create(strategy) if isinstance(strategy, str) else strategy
    length = slot_requests or usual_slot_requests(network, trace)
    if not chosen.listens and not network.service_rates and not slot_requests:
        length = max(length, min(len(trace) // 10, _READ_REQUESTS))  # Slots are then only figures.
    footprint.check(network, trace, chosen, length)
    catalogue = catalogue or catalogue_of(network, trace)
    chosen.prepare()
    future = _future(catalogue, trace) if chosen.foresees else None
    run = _Run(network, catalogue, chosen, seed, future)
    pace, started = Pace(trace), time.perf_counter()
    for start in range(0, len(trace), length):
        slot, seconds = trace.between(start, start + length), pace.seconds(start, start + length)
        if oracle and chosen.listens:
            run.close(slot, seconds)
        run.serve(slot, seconds, warmup - start)
        if not oracle and chosen.listens and start + length < len(trace):
            run.close(slot, seconds)
        on_slot(start + len(slot))
    return figures.result(
        chosen.name + (" (oracle)" if (oracle and chosen.listens) or future else ""),
        network,
        totals=run.routers.totals,
        waiting_ms=run.waiting_ms,
        signalling_bytes=run.signalling.bytes,
        seconds=time.perf_counter() - started,
        slots=run.slots,
        explanation=run.explanation,
    )


def _future(catalogue: Catalogue, trace: Requests) -> Future:
    require_memory(56 * len(trace), f"min on {len(trace):,} requests", "try a part of the trace")
    return Future(catalogue.names, trace.between(0, len(trace)).obj)


class _Run:
    def __init__(
        self,
        network: Network,
        catalogue: Catalogue,
        strategy: Strategy,
        seed: int,
        future: Future | None,
    ) -> None:
        self._network, self._catalogue, self._loop = (
            network,
            catalogue,
            ControlLoop(strategy, scoring=False),
        )
        self.routers, self.signalling = SimulatedNetwork(network, seed), Signalling(network)
        self.routers.future, self.waiting_ms = future, 0.0
        self.slots: list[SlotFigures] = []
        self._before = self.routers.totals.sums.copy()
        self._install(self._loop.start(network))
        self.routers.prepare()

    def serve(self, slot: Trace, seconds: float, warmup: int) -> None:
        """The first `warmup` requests, if that is above 0, do not count."""
        routers, ended = self.routers, 0 < warmup <= len(slot)
        queued = routers.totals.queued.copy()
        if ended:
            self._serve(slot.between(0, warmup))
            for name in self._before.dtype.names or ():
                self._before[name] -= routers.totals.sums[name]
            queued -= routers.totals.queued
            routers.reset()
            self.waiting_ms, self.signalling.bytes = 0.0, 0
        self._serve(slot.between(warmup if ended else 0, len(slot)))
        counted = (len(slot) - warmup) / len(slot) if ended else 1
        for origin, rate in self._network.service_rates.items() if counted else ():
            load = (routers.totals.queued[origin] - queued[origin]) / seconds
            self.waiting_ms += waiting_ms(load, rate) * seconds * counted
        before, self._before = self._before, routers.totals.sums.copy()
        hits, delay_ms, fills = (
            float(self._before[name][0] - before[name][0]) for name in ("hits", "delay_ms", "fills")
        )
        setting = self.explanation.setting if self.explanation else None
        self.slots.append(
            SlotFigures(len(slot), hits / len(slot), delay_ms / len(slot), round(fills), setting)
        )

    def _serve(self, requests: Trace) -> None:
        try:
            self.routers.serve(self._catalogue, requests.node, requests.obj)
        except Exception as error:  # Only a plug-in's code can raise one.
            raise self._failure(error) from error

    def close(self, slot: Trace, seconds: float) -> None:
        reports = Reports.of(self.routers, self._catalogue, slot)
        self.signalling.report(reports)
        observed = reports.observation(seconds)
        self._install(self._loop.close_slot(self._network, observed).decision, seconds)

    def _install(self, decision: Decision, slot_seconds: float = math.inf) -> None:
        if decision.error:
            raise self._failure(decision.error) from decision.error
        self.signalling.direct(decision)
        self.routers.follow(decision.expected, decision.plan, slot_seconds)
        self.explanation = self._loop.strategy.explain()

    def _failure(self, error: Exception) -> InputError:
        cause = str(error) if isinstance(error, InputError) else plugins.describe(error)
        return InputError(
            f"{self._loop.strategy.name} failed in slot {len(self.slots) + 1}: {cause}"
        )
