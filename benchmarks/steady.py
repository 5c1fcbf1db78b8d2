"""Directive bytes per slot under steady demand, as a share of the first plan's.

python benchmarks/steady.py NETWORK [STRATEGY]
"""

import sys
from collections.abc import Iterable

import numpy as np

from forecache import strategies
from forecache.control.slot import ControlLoop
from forecache.dataplane import SimulatedNetwork
from forecache.formats import load_network
from forecache.model import Network, Trace
from forecache.simulator import agents
from forecache.simulator.run import catalogue_of
from forecache.synthetic import workloads

SLOTS, SLOT_REQUESTS = 60, 20_000


def main(source: str, strategy: str = strategies.DEFAULT) -> None:
    network = load_network(source)
    trace = workloads.zipf(network, SLOTS * SLOT_REQUESTS, objects=10_000, alpha=0.8)
    print("With new requests from one distribution in every slot")
    measure(network, trace, strategy, range(0, len(trace), SLOT_REQUESTS))
    print("With the same requests in every slot")
    measure(network, trace, strategy, [0] * SLOTS)


def measure(network: Network, trace: Trace, strategy: str, starts: Iterable[int]) -> None:
    loop, catalogue = (
        ControlLoop(strategies.create(strategy), scoring=False),
        catalogue_of(network, trace),
    )
    replica, signalling, sent = SimulatedNetwork(network), agents.Signalling(network), []
    decision = loop.start(network)
    signalling.direct(decision)
    for start in starts:
        replica.follow(decision.expected, decision.plan)
        reports = agents.reports(
            replica, catalogue, slot := trace.between(start, start + SLOT_REQUESTS)
        )
        decision = loop.close_slot(network, loop.observed(network, reports, slot.seconds)).decision
        sent.append(signalling.bytes)
        signalling.direct(decision)
        sent[-1] = signalling.bytes - sent[-1]
    print(f"{strategy}: the first plan takes {sent[0]:,} bytes")
    for first in range(0, SLOTS, 10):
        later = sent[max(first, 1) : first + 10]
        print(f"slots {max(first, 1) + 1} to {first + 10}: {np.mean(later) / sent[0]:.1%} of that")


if __name__ == "__main__":
    main(*sys.argv[1:])
