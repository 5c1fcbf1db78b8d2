"""What one plan leaves for the next to start from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecache.compiled import kernel
from forecache.model.arrays import Bools, Floats, Ints, cells
from forecache.planners.joint.problem import Problem
from forecache.planners.joint.tables import Prices


@dataclass(frozen=True, eq=False)
class Memory:
    nodes: Sequence[str]
    names: Sequence[str]  # [object], of those that the search took in
    start: Ints  # [object + 1]
    node: Ints  # [row]
    weight: Floats  # [row]
    offer: Floats  # [row]
    holder: Ints  # [copy], a node
    held: Ints  # [copy], an object
    queue_price: Floats  # [queue]
    link_price: Floats  # [arc]

    @classmethod
    def of(cls, problem: Problem, held: Bools, offer: Floats, prices: Prices) -> "Memory":
        names = [problem.demand.names[obj] for obj in problem.objects[: len(held)].tolist()]
        obj, cache = cells(held)
        start, node = problem.start[: len(held) + 1].copy(), problem.node[: len(offer)].copy()
        rows = start, node, problem.weight[: len(offer)].copy(), offer
        return cls(
            problem.network.names,
            names,
            *rows,
            problem.caches[cache],
            obj,
            prices.queue,
            prices.link,
        )

    def ranks(self, problem: Problem) -> Ints:
        """[object] Its place in another problem, or -1."""
        rank = np.full(len(problem.objects) + 1, -1)
        rank[problem.objects] = np.arange(len(problem.objects))
        return rank[problem.demand.lookup(self.names)]

    def placement(self, problem: Problem, ranks: Ints, objects: int) -> Bools:
        cache_at = np.full(len(self.nodes), -1)
        cache_at[problem.caches] = np.arange(len(problem.caches))
        obj, cache = ranks[self.held], cache_at[self.holder]
        kept = (obj >= 0) & (obj < objects) & (cache >= 0)
        held = np.zeros((objects, len(problem.caches)), bool)
        held[obj[kept], cache[kept]] = True
        return held

    def prices(self, like: Prices) -> Prices:
        """The last prices, if they are for as many queues and links."""
        same = (len(self.queue_price), len(self.link_price)) == (len(like.queue), len(like.link))
        return Prices(self.queue_price, self.link_price) if same else like

    def recall(self, problem: Problem, ranks: Ints, offer: Floats) -> None:
        """`offer` comes as what each row pays. A row that had an offer gets it back.

        If its weight has changed, the offer is scaled so that its cache earns as much as before.
        """
        old = self.start, self.node, self.weight, self.offer
        _recall(
            *old,
            ranks,
            problem.start,
            problem.node,
            problem.weight,
            offer,
            np.empty(len(self.nodes), np.int64),
        )


@kernel
def _recall(
    old_start: Ints,
    old_node: Ints,
    old_weight: Floats,
    old_offer: Floats,
    ranks: Ints,
    start: Ints,
    node: Ints,
    weight: Floats,
    offer: Floats,
    old_row: Ints,
) -> None:
    for old in range(len(ranks)):
        obj = ranks[old]
        if obj >= 0 and start[obj + 1] <= len(offer):
            for row in range(start[obj], start[obj + 1]):
                old_row[node[row]] = -1
            for row in range(old_start[old], old_start[old + 1]):
                old_row[old_node[row]] = row
            for row in range(start[obj], start[obj + 1]):
                before = old_row[node[row]]
                if before >= 0:
                    margin, ratio = old_offer[before] - offer[row], old_weight[before] / weight[row]
                    offer[row] += margin * min(ratio, 2.0) if margin > 0 else margin
