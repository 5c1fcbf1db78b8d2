"""The bytes that a simulated network's reports and directives would take, as protocol buffers.

They are worked out from the lengths of their fields, since building the messages would take longer
than all the rest of a simulation. A test holds the two to each other.
"""

from dataclasses import replace

import numpy as np

from forecache.control import codec
from forecache.control.directives import Directive, Sync, router_states
from forecache.control.router_tables import PinTable, RoutingMap
from forecache.control.slot import Decision
from forecache.model import Names, Network
from forecache.model.arrays import Ints, sum_by
from forecache.simulator.agents import Reports

_NOTHING = Names.of_uris(())
_NO_LISTS = {"pin": PinTable.of({}), "unpin": _NOTHING, "routes": RoutingMap.of({})}


class Signalling:
    def __init__(self, network: Network) -> None:
        self._network, self._syncs = network, {name: Sync() for name in network.names}
        self.bytes = 0

    def report(self, reports: Reports) -> None:
        self.bytes += report_bytes(reports)

    def direct(self, decision: Decision) -> None:
        for node, state in router_states(self._network, decision.expected, decision.plan).items():
            sync = self._syncs[node]
            sync.wanted, sync.release = state, True
            if directive := sync.next_directive():
                self.bytes += directive_bytes(directive)
                sync.acked(directive.version)


def report_bytes(reports: Reports) -> int:
    """Of the lists in all the nodes' reports."""
    total = _field(reports.names.wire_bytes)[reports.obj].sum()
    total += sum(_field(names.wire_bytes).sum() for names in reports.held.values())
    for column in reports.counts, reports.size_bytes[reports.obj], *reports.ticks:
        packed = sum_by(reports.node, _varint(column).astype(np.float64), 0).astype(np.int64)
        total += _field(packed[packed > 0]).sum()
    return int(total)


def directive_bytes(directive: Directive) -> int:
    pins, routes = directive.pin, directive.routes
    total = codec.directive_message(replace(directive, **_NO_LISTS), epoch=1).ByteSize()  # type: ignore[arg-type]
    if pins:
        size = np.where(pins.code > 0, 1 + _varint(pins.code), 0)
        total += _field(_field(pins.names.wire_bytes) + size)[pins.names.wire_bytes > 0].sum()
    if routes:
        choices = np.fromiter(map(len, map(codec.encoded_choices, routes.options)), np.int64)
        name = np.where(routes.names.wire_bytes > 0, _field(routes.names.wire_bytes), 0)
        total += _field(name + choices[routes.code]).sum()
    return int(total + _field(directive.unpin.wire_bytes).sum())


def _field(length: Ints) -> Ints:
    """With its tag and its length."""
    return 1 + _varint(length) + length


def _varint(value: Ints) -> Ints:
    length = np.ones(len(value), np.int64)
    for bits in range(7, int(value.max(initial=0)).bit_length(), 7):
        length += value >= 1 << bits
    return length
