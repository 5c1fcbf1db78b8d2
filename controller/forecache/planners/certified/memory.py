"""The result of one search, kept so that the next search can start from it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from forecache.compute.kernels import kernel
from forecache.model import Names
from forecache.model.arrays import Bools, Floats, Ints, State, cells
from forecache.optimisation.priced import Prices
from forecache.optimisation.problem import Problem

_Rows = tuple[Ints, Ints, Floats, Floats]
"""The arrays `start`, `node`, `weight` and `multiplier` of a problem's rows."""


@dataclass(frozen=True, eq=False)
class Memory:
    """The placement, multipliers and prices that a search ended with.

    To make a large problem smaller, similar names may be planned together as one object. Those
    names are the object's *members*. The next problem numbers its objects differently, and may
    group the names differently, so objects are found again by their members' names.

    The names of the fields are keys in the controller's state file.
    """

    nodes: Sequence[str]
    """The names of the network's nodes."""
    names: Names
    """[member] The name of each member of the objects that the search considered."""
    obj: Ints
    """[member] The object that the member belongs to."""
    start: Ints
    """[object + 1] Object k has the rows from `start[k]` up to `start[k + 1]`."""
    node: Ints
    """[row] The node at which the row's requests enter."""
    weight: Floats
    """[row] The row's weight, divided by the number of members of its object."""
    multiplier: Floats
    """[row] The row's Lagrange multiplier."""
    holder: Ints
    """[copy] The node that holds the copy."""
    held: Ints
    """[copy] The object that it is a copy of."""
    queue_price: Floats
    """[queue] The price of each congested origin."""
    link_price: Floats
    """[arc] The price of each limited link."""

    @classmethod
    def of(cls, problem: Problem, held: Bools, multiplier: Floats, prices: Prices) -> "Memory":
        members, obj = problem.groups.members_of(problem.objects[: len(held)])
        held_obj, cache = cells(held)
        return cls(
            nodes=problem.network.names,
            names=problem.groups.members.names.take(members),
            obj=obj,
            start=problem.start[: len(held) + 1].copy(),
            node=problem.node[: len(multiplier)].copy(),
            weight=_member_weight(problem, len(held)),
            multiplier=multiplier,
            holder=problem.caches[cache],
            held=held_obj,
            queue_price=prices.queue,
            link_price=prices.link,
        )

    @classmethod
    def restored(cls, state: State) -> "Memory":
        """Rebuild a memory from the result of `saved`, even that of an earlier release."""
        state = state | {"multiplier": state["offer"]}
        state = {"obj": np.arange(len(state["names"])), **state}  # Format 1 had no groups.
        memory = cls(**{field.name: state[field.name] for field in fields(cls)})
        return replace(memory, nodes=tuple(state["nodes"]), names=Names.of_uris(state["names"]))

    def saved(self) -> State:
        state = dict(vars(self))
        state["offer"] = state.pop("multiplier")  # State files use this name for it.
        return state

    @property
    def objects(self) -> int:
        return len(self.start) - 1

    @property
    def pinned_digests(self) -> Ints:
        """The digest of every name that the plan placed in some cache."""
        is_held = np.bincount(self.held, minlength=self.objects) > 0
        digests: Ints = self.names.digests[is_held[self.obj]]
        return digests

    def find(self, names: Names) -> Ints:
        """Return the object that each name was a member of, or -1 for a name that is new."""
        return np.append(self.obj, -1)[self.names.find(names)]

    def placement(self, problem: Problem, before: Ints, objects: int) -> Bools:
        """Return the remembered placement, for the first `objects` objects of a new problem.

        `before[object]` is the index that each of the problem's objects has in this memory, or -1.
        """
        cache_at = np.full(len(self.nodes), -1)
        cache_at[problem.caches] = np.arange(len(problem.caches))
        held = np.zeros((self.objects + 1, len(problem.caches) + 1), bool)
        held[self.held, cache_at[self.holder]] = True
        return np.ascontiguousarray(held[before[:objects], :-1])

    def prices(self, like: Prices) -> Prices:
        """Return the remembered prices, or `like` if the number of queues or links has changed."""
        same = (len(self.queue_price), len(self.link_price)) == (len(like.queue), len(like.link))
        return Prices(self.queue_price, self.link_price) if same else like

    def recall(self, problem: Problem, before: Ints, multiplier: Floats) -> None:
        """Overwrite `multiplier` with the remembered value, for each row that existed before.

        On entry, the array holds the cost that each row pays in the current plan. Under the
        remembered multiplier, a row gave its cache a profit of `weight * (remembered - cost)`. If
        the row's weight has changed, that difference is scaled so that the profit stays the same,
        though by a factor of at most 2. The caches then make much the same choices as before.
        """
        _recall(
            (self.start, self.node, self.weight, self.multiplier),
            (problem.start, problem.node, _member_weight(problem, len(before)), multiplier),
            before,
            np.empty(len(self.nodes), np.int64),
        )


def _member_weight(problem: Problem, objects: int) -> Floats:
    """Return the weight per member of each row of the first `objects` objects."""
    members = np.repeat(problem.members[:objects], np.diff(problem.start[: objects + 1]))
    return problem.weight[: len(members)] / members


@kernel
def _recall(old_rows: _Rows, rows: _Rows, before: Ints, old_row: Ints) -> None:
    old_start, old_node, old_weight, old_multiplier = old_rows
    start, node, weight, multiplier = rows
    for obj in range(len(before)):
        old = before[obj]
        if old >= 0:
            for row in range(start[obj], start[obj + 1]):
                old_row[node[row]] = -1
            for row in range(old_start[old], old_start[old + 1]):
                old_row[old_node[row]] = row
            for row in range(start[obj], start[obj + 1]):
                same = old_row[node[row]]
                if same >= 0:
                    margin = old_multiplier[same] - multiplier[row]
                    ratio = old_weight[same] / weight[row]
                    multiplier[row] += margin * min(ratio, 2.0) if margin > 0 else margin
