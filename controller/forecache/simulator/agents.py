"""What the agents of a simulated network would report, and the bytes that signalling would take."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from forecache.control import codec
from forecache.control.directives import Sync, router_states
from forecache.control.fetches import Counts
from forecache.control.slot import Decision
from forecache.model import Network, Trace
from forecache.replay import Catalogue, Replica
from forecache_proto.units import SLOT_TICKS


def reports(replica: Replica, catalogue: Catalogue, slot: Trace) -> list[Counts]:
    """Counts are exact here, where an agent's sketch would drop the rarest of over 20,000 names."""
    objects, reaction = len(catalogue.names), replica.reaction
    keys = slot.node * objects + slot.obj
    order = np.argsort(keys, kind="stable")
    pairs, start, counts = np.unique(keys[order], return_index=True, return_counts=True)
    first_at, last_at = (order[at] * SLOT_TICKS // len(slot) for at in (start, start + counts - 1))
    node, obj = np.divmod(pairs, objects)
    held = defaultdict(list)
    if reaction.report_contents:
        for router, key in zip(*(c.tolist() for c in replica.reactive_contents()), strict=True):
            held[router].append(catalogue.by_key[key])
    made = []
    for index in sorted({*node.tolist(), *held}):
        rows = slice(*np.searchsorted(node, [index, index + 1]))
        first, last = (
            at[rows].tolist() if reaction.report_times else () for at in (first_at, last_at)
        )
        names = [catalogue.names[k] for k in obj[rows].tolist()]
        columns = counts[rows].tolist(), catalogue.size_bytes[obj[rows]].tolist()
        made.append(Counts(replica.network.names[index], names, *columns, first, last, held[index]))
    return made


class Signalling:
    """Counts the reports' lists and the directives, as protocol buffers."""

    def __init__(self, network: Network) -> None:
        self._network, self._syncs = network, {name: Sync() for name in network.names}
        self.bytes = 0

    def report(self, counts: Sequence[Counts]) -> None:
        self.bytes += sum(codec.report_message(each).ByteSize() for each in counts)

    def direct(self, decision: Decision) -> None:
        for node, state in router_states(self._network, decision.expected, decision.plan).items():
            sync = self._syncs[node]
            sync.wanted, sync.release = state, True
            if directive := sync.next_directive():
                self.bytes += codec.directive_message(directive, epoch=1).ByteSize()
                sync.acked(directive.version)
