"""The reports that have come in since the forecast was last updated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from forecache.model import Demand, Names, Network, Observation
from forecache.model.arrays import Bools, Ints, State, numbered


class Backlog:
    """Slots that wait to be taken in together, since one short slot is too little to act on."""

    def __init__(self) -> None:
        self._slots: list[Observation] = []
        self._slot_requests: list[float] = []
        self._size_bytes: dict[str, int] = {}
        self._slots_with_sizes_listed = 0
        self.requests = 0.0

    def add(self, slot: Observation) -> None:
        """Add a slot. Any object in it that has no requests is left out."""
        demand = slot.demand
        if not len(demand.obj):
            return
        is_asked_for = np.bincount(demand.obj, minlength=len(demand.names)) > 0
        if not is_asked_for.all():
            slot = replace(slot, demand=demand.of_objects(is_asked_for))
        requests = slot.requests
        self._slots.append(slot)
        self._slot_requests.append(requests)
        self.requests += requests

    def size_of(self, name: str) -> int | None:
        """Return an object's latest size in bytes, or None if no slot here has the object."""
        for slot in self._slots[self._slots_with_sizes_listed :]:
            demand = slot.demand
            self._size_bytes.update(zip(demand.names, demand.size_bytes.tolist(), strict=True))
        self._slots_with_sizes_listed = len(self._slots)
        return self._size_bytes.get(name)

    def without(self, names: Sequence[str]) -> "Backlog":
        """Return a backlog that has all the requests but those for these objects."""
        backlog = Backlog()
        if slot := self.joined():
            is_kept = Names.of_uris(names).find(slot.demand.names) < 0
            backlog.add(_rows_of(slot, is_kept[slot.demand.obj]))
        return backlog

    def joined(self) -> Observation | None:
        """Return all the slots as one, or None if there are none.

        Every row is kept, so the order of the slots is not lost. A row's times become shares of
        the whole, in which each slot is as long as its number of requests.
        """
        if len(self._slots) <= 1:
            return next(iter(self._slots), None)
        demands = [slot.demand for slot in self._slots]
        names = Names.joined([demand.names for demand in demands])
        first, number = numbered(names.digests)
        size_bytes = np.empty(len(first), np.int64)
        size_bytes[number] = np.concatenate([demand.size_bytes for demand in demands])
        origin = np.empty(len(first), np.int64)
        origin[number] = np.concatenate([demand.origin for demand in demands])

        rows = [len(demand.obj) for demand in demands]
        objects = np.array([len(demand.names) for demand in demands])
        obj = np.concatenate([demand.obj for demand in demands])
        obj = number[obj + np.repeat(np.cumsum(objects) - objects, rows)]
        node = np.concatenate([demand.node for demand in demands])
        slot_seconds = [slot.seconds for slot in self._slots]
        seconds = sum(slot_seconds)
        rate_per_s = np.concatenate([demand.rate_per_s for demand in demands])
        rate_per_s *= np.repeat(slot_seconds, rows) / seconds

        shares = np.array(self._slot_requests) / self.requests
        length = np.repeat(shares, rows)
        start = np.repeat(np.cumsum(shares) - shares, rows)
        return Observation(
            Demand(names.take(first), size_bytes, origin, node, obj, rate_per_s),
            seconds,
            first_at=start + length * np.concatenate([slot.first_at for slot in self._slots]),
            last_at=start + length * np.concatenate([slot.last_at for slot in self._slots]),
            held=self._slots[-1].held,
        )

    def save(self) -> State:
        if (slot := self.joined()) is None:
            return {}
        # The joined slot replaces its parts, so that the next save need not join them again.
        self._slots = [slot]
        self._slot_requests = [self.requests]
        self._slots_with_sizes_listed = 0
        columns = "names", "size_bytes", "node", "obj", "rate_per_s"
        state = {column: getattr(slot.demand, column) for column in columns}
        return state | {"seconds": slot.seconds, "first_at": slot.first_at, "last_at": slot.last_at}

    @classmethod
    def restored(cls, state: State, network: Network, moved: Ints | None) -> "Backlog":
        """Return a saved backlog. `moved` has the new index of each node, if they have changed."""
        backlog = cls()
        if not state:
            return backlog
        names = Names.of_uris(state["names"])
        origin = network.origins_of(names)
        node = state["node"] if moved is None else moved[state["node"]]
        demand = Demand(names, state["size_bytes"], origin, node, state["obj"], state["rate_per_s"])
        slot = Observation(demand, state["seconds"], state["first_at"], state["last_at"], held={})
        backlog.add(_rows_of(slot, (node >= 0) & (origin[demand.obj] >= 0)))
        return backlog


def _rows_of(slot: Observation, rows: Bools) -> Observation:
    demand = slot.demand.select(rows)
    return replace(slot, demand=demand, first_at=slot.first_at[rows], last_at=slot.last_at[rows])
