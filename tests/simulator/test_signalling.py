"""The simulator's short cuts for reports and directives, held to the live controller's way."""

from dataclasses import replace

import numpy as np
import pytest

from forecache import strategies
from forecache.control import codec
from forecache.control.directives import Sync, router_states
from forecache.control.fetches import Counts
from forecache.control.slot import ControlLoop
from forecache.simulator import simulate
from forecache.simulator.signalling import Signalling
from forecache.synthetic import workloads
from forecache_proto import names
from forecache_proto.v1 import control_pb2 as pb
from tests.support.networks import star


def messages(net, reports):
    for node, name in enumerate(net.names):
        rows = np.flatnonzero(reports.node == node)
        times = dict(zip(("first_at", "last_at"), (t[rows] for t in reports.ticks), strict=False))
        yield (
            name,
            pb.Report(
                names=[names.from_text(reports.names[obj]) for obj in reports.obj[rows]],
                counts=reports.counts[rows],
                sizes=reports.size_bytes[reports.obj[rows]],
                held=map(names.from_text, reports.held.get(name, ())),
                **times,
            ),
        )


def recorded(monkeypatch, method):
    """The arguments of each call of one of `Signalling`'s methods."""
    calls, real = [], getattr(Signalling, method)
    monkeypatch.setattr(
        Signalling, method, lambda self, *given: calls.append(given) or real(self, *given)
    )
    return calls


def directives_for(net, plans):
    """What a live controller would send for these plans."""
    syncs = {name: Sync() for name in net.names}
    for expected, plan, _ in plans:
        for node, state in router_states(net, expected, plan).items():
            sync = syncs[node]
            sync.wanted, sync.release = state, True
            if directive := sync.next_directive():
                sync.acked(directive.version)
                yield directive


@pytest.mark.parametrize("cache", [20, "2MB"])
@pytest.mark.parametrize("strategy", ["adaptive", "cp-dynamic", "lru-dynamic"])
def test_bytes_and_observations_are_those_of_real_messages(monkeypatch, strategy, cache):
    net = star(cache=cache, core_cache=cache, uplink_mbps=30)
    trace, random = workloads.drifting(net, 8000, objects=300), np.random.default_rng(1)
    trace = replace(
        trace,
        names=tuple(f"{name}/{'x' * random.integers(1, 300)}" for name in trace.names),
        size_bytes=random.choice([0, 100, 128, 20_000, 300_000], 300),
    )
    reported, plans = (recorded(monkeypatch, method) for method in ("report", "direct"))
    total = simulate(net, trace, strategy, slot_requests=500).signalling_bytes
    all_reports, directives = [reports for (reports,) in reported], list(directives_for(net, plans))
    assert any(directive.routes for directive in directives)
    sent = [codec.directive_message(directive, epoch=1) for directive in directives]
    sent += [message for reports in all_reports for _, message in messages(net, reports)]
    assert total == sum(message.ByteSize() for message in sent)

    counts: list[Counts] = [codec.counts(*each) for each in messages(net, all_reports[-1])]
    live = ControlLoop(strategies.create(strategy)).observed(net, counts, 2)
    simulated = all_reports[-1].observation(2)
    for field, column in vars(simulated.demand).items():
        assert list(column) == list(getattr(live.demand, field))
    assert (live.first_at == simulated.first_at).all() and (live.last_at == simulated.last_at).all()
    assert {node: tuple(held) for node, held in live.held.items() if held} == simulated.held
