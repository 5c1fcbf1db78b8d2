"""What one plan leaves for the next to start from."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from forecache.compute.kernels import kernel
from forecache.model import Names
from forecache.model.arrays import Bools, Floats, Ints, State, cells
from forecache.optimisation.priced import Prices
from forecache.optimisation.problem import Problem

_Rows = tuple[Ints, Ints, Floats, Floats]  # start, node, weight and multiplier


@dataclass(frozen=True, eq=False)
class Memory:
    nodes: Sequence[str]
    names: Names  # [member], of the objects that the search took in
    obj: Ints  # [member]
    start: Ints  # [object + 1]
    node: Ints  # [row]
    weight: Floats  # [row], for each member
    multiplier: Floats  # [row]
    holder: Ints  # [copy], a node
    held: Ints  # [copy], an object
    queue_price: Floats  # [queue]
    link_price: Floats  # [arc]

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
        state = state | {"multiplier": state["offer"]}
        state = {"obj": np.arange(len(state["names"])), **state}  # Format 1 had no groups.
        memory = cls(**{field.name: state[field.name] for field in fields(cls)})
        return replace(memory, nodes=tuple(state["nodes"]), names=Names.of_uris(state["names"]))

    def saved(self) -> State:
        state = dict(vars(self))
        state["offer"] = state.pop("multiplier")  # as state files call it
        return state

    @property
    def objects(self) -> int:
        return len(self.start) - 1

    @property
    def pinned_digests(self) -> Ints:
        """The digest of each name that the plan placed anywhere."""
        is_held = np.bincount(self.held, minlength=self.objects) > 0
        digests: Ints = self.names.digests[is_held[self.obj]]
        return digests

    def find(self, names: Names) -> Ints:
        """The object that each name was a member of, or -1."""
        return np.append(self.obj, -1)[self.names.find(names)]

    def placement(self, problem: Problem, before: Ints, objects: int) -> Bools:
        """`before` has, for each of the problem's objects, its place here or -1."""
        cache_at = np.full(len(self.nodes), -1)
        cache_at[problem.caches] = np.arange(len(problem.caches))
        held = np.zeros((self.objects + 1, len(problem.caches) + 1), bool)
        held[self.held, cache_at[self.holder]] = True
        return np.ascontiguousarray(held[before[:objects], :-1])

    def prices(self, like: Prices) -> Prices:
        """The last prices, if they are for as many queues and links."""
        same = (len(self.queue_price), len(self.link_price)) == (len(like.queue), len(like.link))
        return Prices(self.queue_price, self.link_price) if same else like

    def recall(self, problem: Problem, before: Ints, multiplier: Floats) -> None:
        """`multiplier` comes as what each row pays. A row that had one before gets it back.

        If its weight has changed, it is scaled so that its cache's profit is as before.
        """
        _recall(
            (self.start, self.node, self.weight, self.multiplier),
            (problem.start, problem.node, _member_weight(problem, len(before)), multiplier),
            before,
            np.empty(len(self.nodes), np.int64),
        )


def _member_weight(problem: Problem, objects: int) -> Floats:
    """[row], for the first so many objects."""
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
                    margin, ratio = (
                        old_multiplier[same] - multiplier[row],
                        old_weight[same] / weight[row],
                    )
                    multiplier[row] += margin * min(ratio, 2.0) if margin > 0 else margin
