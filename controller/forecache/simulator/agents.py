"""What the agents of a simulated network would report."""

from dataclasses import dataclass

import numpy as np

from forecache.dataplane import Catalogue, SimulatedNetwork
from forecache.model import DEFAULT_SIZE_BYTES, Demand, Names, Observation, Trace
from forecache.model.arrays import Ints, numbered, stable_order
from forecache_proto.units import SLOT_TICKS


@dataclass(frozen=True, eq=False)
class Reports:
    """All the nodes' reports of one slot, as a table with a row for each node and object.

    The counts are exact, whereas a real agent counts in a sketch that drops the rarest objects.
    """

    names: Names  # [object]
    size_bytes: Ints  # [object]
    origin: Ints  # [object]
    node: Ints  # [row]
    obj: Ints  # [row]
    counts: Ints  # [row]
    ticks: tuple[Ints, ...]
    """When each row's first and last requests came, as two arrays, or () if the plan does not ask.

    A tick is a fixed small share of the slot.
    """
    held: dict[str, Names]  # the unpinned objects of each cache, if the plan asks

    @classmethod
    def of(cls, routers: SimulatedNetwork, catalogue: Catalogue, slot: Trace) -> "Reports":
        """Count a slot's requests by the node where they entered and by object."""
        pair = slot.node * len(catalogue.names) + slot.obj
        order = stable_order(pair)
        start = np.flatnonzero(np.diff(pair[order], prepend=-1))
        counts = np.diff(start, append=len(slot))
        first, last = order[start], order[start + counts - 1]
        first_row, obj = numbered(slot.obj[first])
        objects = slot.obj[first[first_row]]
        timed = (first, last) if routers.reaction.report_times else ()
        return cls(
            names=catalogue.names.take(objects),
            size_bytes=catalogue.size_bytes[objects],
            origin=catalogue.origin[objects],
            node=slot.node[first],
            obj=obj,
            counts=counts,
            ticks=tuple(at * SLOT_TICKS // len(slot) for at in timed),
            held=_held(routers, catalogue) if routers.reaction.report_contents else {},
        )

    def observation(self, seconds: float) -> Observation:
        """Return the reports in the form that strategies read, for a slot of this length.

        `ControlLoop.observed` would give the same result from real reports, but more slowly.
        """
        size_bytes = np.where(self.size_bytes, self.size_bytes, DEFAULT_SIZE_BYTES)
        rows = self.node, self.obj, self.counts / seconds
        first_at, last_at = self.ticks or (
            np.zeros(len(self.obj)),
            np.full(len(self.obj), SLOT_TICKS),
        )
        return Observation(
            Demand(self.names, size_bytes, self.origin, *rows),
            seconds,
            first_at / SLOT_TICKS,
            last_at / SLOT_TICKS,
            self.held,
        )


def _held(routers: SimulatedNetwork, catalogue: Catalogue) -> dict[str, Names]:
    node, digests = routers.reactive_contents()
    obj = catalogue.names.find_digests(digests)
    holders = np.unique(node).tolist()
    return {routers.network.names[at]: catalogue.names.take(obj[node == at]) for at in holders}
