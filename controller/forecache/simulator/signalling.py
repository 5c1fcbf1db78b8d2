"""The bytes that a simulated network's reports and directives would take, as protocol buffers.

A *directive* is the message that tells one router what has changed in its part of the plan. The
sizes are worked out for all nodes at once from the lengths of the fields, since building the
messages would take longer than the rest of a simulation. A test compares them with real messages.
"""

from dataclasses import dataclass

import numpy as np

from forecache.control import codec
from forecache.control.directives import RouterState, Sync, router_states
from forecache.control.router_tables import probability_steps
from forecache.dataplane import Pins
from forecache.model import Demand, Names, Network, Plan, Reaction, Routes
from forecache.model.arrays import Bools, Ints, scrambled, stable_order
from forecache.simulator.agents import Reports
from forecache_proto.v1 import control_pb2 as pb

_VARINT_LIMITS = 1 << np.arange(7, 63, 7)


@dataclass(frozen=True, eq=False)
class _Entries:
    """The pins, or the routes, of all nodes. There is one entry for each node and object.

    Entries are sorted by node and then by object.
    """

    node: Ints
    obj: Ints
    names: Names
    """[object] The names that `obj` refers to."""
    value: Ints
    """A number that changes whenever the entry does, such as a hash of its targets."""
    set_bytes: Ints
    """The bytes that a directive needs to set the entry."""
    remove_bytes: Ints
    """The bytes that a directive needs to remove the entry."""

    @classmethod
    def none(cls) -> "_Entries":
        empty = np.zeros(0, np.int64)
        return cls(empty, empty, Names.of_uris(()), empty, empty, empty)


class Signalling:
    """Keeps in `bytes` the total size of the reports and the directives of a run."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.bytes = 0
        self._pins = _Entries.none()
        self._routes = _Entries.none()
        self._reaction: Reaction | None = None
        self._states: list[RouterState | None] = [None] * len(network.nodes)
        self._versions = np.zeros(len(network.nodes), np.int64)
        self._is_sized_in_bytes = np.array([node.cache.in_bytes for node in network.nodes])
        self._choice_bytes = np.array(
            [len(codec.encoded_choices(((name, 1.0),))) for name in network.names]
        )

    def report(self, reports: Reports) -> None:
        self.bytes += report_bytes(reports)

    def direct(self, expected: Demand, plan: Plan, pins: Pins) -> None:
        """Count a directive for each node whose part of the plan has changed."""
        is_sent = np.zeros(len(self._versions), bool)
        pin_entries = self._pin_entries(pins, expected.names)
        route_entries = self._route_entries(plan.routes)
        self._count_changes(self._pins, pin_entries, is_sent)
        self._count_changes(self._routes, route_entries, is_sent)
        self._pins = pin_entries
        self._routes = route_entries
        if plan.reaction != self._reaction:
            self._count_reactions(plan.reaction, is_sent)
        base_versions = self._versions[is_sent]
        self._versions[is_sent] += 1
        self.bytes += len(base_versions) * pb.Directive(epoch=1, release=True).ByteSize()
        self.bytes += int((_number_field(base_versions) + _number_field(base_versions + 1)).sum())

    def _count_changes(self, old: _Entries, new: _Entries, is_sent: Bools) -> None:
        """Count the entries that were added, changed or removed, and mark their nodes."""
        # Each old entry is looked for under the number that its name has now.
        obj = new.names.find(old.names)[old.obj]
        wanted = old.node * len(new.names) + obj
        present = np.append(new.node * len(new.names) + new.obj, np.iinfo(np.int64).max)
        place = np.searchsorted(present, wanted)
        is_removed = (obj < 0) | (present[place] != wanted)
        is_set = np.ones(len(new.obj), bool)
        kept = place[~is_removed]
        is_set[kept] = new.value[kept] != old.value[~is_removed]
        self.bytes += int(new.set_bytes[is_set].sum() + old.remove_bytes[is_removed].sum())
        is_sent[new.node[is_set]] = True
        is_sent[old.node[is_removed]] = True

    def _count_reactions(self, reaction: Reaction, is_sent: Bools) -> None:
        """Count the settings for reactive caching. A node's first directive adds its neighbours."""
        self._reaction = reaction
        nothing = Demand.from_rows(self._network, ())
        states = router_states(self._network, nothing, Plan(reaction=reaction)).values()
        for node, (old, new) in enumerate(zip(self._states, states, strict=True)):
            if old and old.reaction == new.reaction:
                continue
            sync = Sync()
            sync.wanted = new
            directive = sync.next_directive()
            assert directive
            message = codec.directive_message(directive, epoch=0)
            message.ClearField("version")
            if old:
                message.ClearField("wiring")
            self.bytes += message.ByteSize()
            self._states[node] = new
            is_sent[node] = True

    def _pin_entries(self, pins: Pins, names: Names) -> _Entries:
        order = stable_order(pins.node * len(names) + pins.obj)
        node = pins.node[order]
        obj = pins.obj[order]
        size_bytes = pins.size_bytes[order] * self._is_sized_in_bytes[node]
        name_bytes = names.wire_bytes[obj]
        return _Entries(
            node=node,
            obj=obj,
            names=names,
            value=size_bytes,
            set_bytes=_field(_field(name_bytes) + _number_field(size_bytes)) * (name_bytes > 0),
            remove_bytes=_field(name_bytes),
        )

    def _route_entries(self, routes: Routes) -> _Entries:
        steps = probability_steps(routes.probability)
        rows = np.flatnonzero(steps)
        if not len(rows):
            return _Entries.none()
        names = Names.of_uris(routes.names)
        pair = (routes.node * len(names) + routes.obj)[rows]
        order = stable_order(pair)
        rows = rows[order]
        first = np.flatnonzero(np.diff(pair[order], prepend=-1))
        node = routes.node[rows[first]]
        obj = routes.obj[rows[first]]
        choices = np.add.reduceat(scrambled(routes.target[rows] << 10 | steps[rows]), first)
        choice_bytes = np.add.reduceat(self._choice_bytes[routes.target[rows]], first)
        name_bytes = (_field(names.wire_bytes) * (names.wire_bytes > 0))[obj]
        return _Entries(
            node=node,
            obj=obj,
            names=names,
            value=choices,
            set_bytes=_field(name_bytes + choice_bytes),
            remove_bytes=_field(name_bytes),
        )


def report_bytes(reports: Reports) -> int:
    """Return the size of the lists in all the nodes' reports."""
    total = _field(reports.names.wire_bytes)[reports.obj].sum()
    total += sum(_field(names.wire_bytes).sum() for names in reports.held.values())
    columns = np.array([reports.counts, reports.size_bytes[reports.obj], *reports.ticks])
    first = np.flatnonzero(np.diff(reports.node, prepend=-1))
    packed = np.add.reduceat(_varint(columns), first, axis=1)
    return int(total + _field(packed).sum())


def _field(length: Ints) -> Ints:
    """Return the size of a field of bytes, with its tag and its length."""
    return 1 + _varint(length) + length


def _number_field(value: Ints) -> Ints:
    """Return the size of a field that holds a number. One that holds 0 is left out."""
    size: Ints = (1 + _varint(value)) * (value > 0)
    return size


def _varint(value: Ints) -> Ints:
    return 1 + np.searchsorted(_VARINT_LIMITS, value, side="right")
