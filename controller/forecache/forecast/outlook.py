"""The demand that the learned forecast expects, in a form that stays small on large networks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from forecache.compute.kernels import kernel
from forecache.model import Demand, Names
from forecache.model.arrays import Floats, Ints, Singles, spans, stable_order


@dataclass(frozen=True, eq=False)
class Outlook:
    """The expected rate of each object, and the nodes at which its requests will enter.

    Each object has a row for each node that has asked for it, with that node's share of its
    requests. These shares add up to less than 1. The rest of its requests are divided by the
    *profile*, which is the same for all objects. Objects are in order of popularity.
    """

    names: Names
    """[object]"""
    size_bytes: Ints
    """[object]"""
    origin: Ints
    """[object] The node of the object's origin."""
    rate_per_s: Floats
    """[object] The rate of the object's requests at all nodes together."""
    start: Ints
    """[object + 1] Object k has the rows from `start[k]` up to `start[k + 1]`."""
    node: NDArray[np.int32]
    """[row]"""
    share: Singles
    """[row] The share of the object's requests that this node has beyond the profile."""
    profile: Floats
    """[node] The node's share of the requests for all objects."""

    def take(self, objects: Ints) -> "Outlook":
        """Return the outlook for only these objects."""
        rows = spans(self.start[objects], self.start[objects + 1])
        return replace(
            self,
            names=self.names.take(objects),
            size_bytes=self.size_bytes[objects],
            origin=self.origin[objects],
            rate_per_s=self.rate_per_s[objects],
            start=np.append(0, np.cumsum(np.diff(self.start)[objects])),
            node=self.node[rows],
            share=self.share[rows],
        )

    @cached_property
    def objects(self) -> Demand:
        """The objects alone, as a demand that has no requests."""
        none = np.zeros(0, np.int64)
        return Demand(self.names, self.size_bytes, self.origin, none, none, np.zeros(0))

    def demand(self, group: Ints, first: Ints, dense_rows: int) -> Demand:
        """Return the demand for groups of objects, with each group as one object.

        `group` has each object's group, and `first` has the member that each group is named after.
        The result's rows are sorted by group and node. The most popular groups are expected at
        every node, until that has made `dense_rows` rows. The others are expected only where they
        have been asked for.
        """
        members = np.bincount(group, minlength=len(first))
        nodes = int(np.count_nonzero(self.profile))
        dense = min(len(first), dense_rows // max(nodes, 1))
        most = dense * nodes + np.diff(self.start)[group >= dense].sum()
        node = np.empty(most, np.int64)
        obj = np.empty(most, np.int64)
        rate_per_s = np.empty(most)
        count = _add_up(
            (self.rate_per_s, self.start, self.node, self.share, self.profile),
            np.append(0, np.cumsum(members)),
            stable_order(group),
            dense,
            (node, obj, rate_per_s),
        )
        # The mean size is weighted by requests, so that a group loads a link as its members do.
        mean_bytes = np.bincount(group, self.size_bytes * self.rate_per_s) / np.bincount(
            group, self.rate_per_s
        )
        return Demand(
            self.names.take(first),
            mean_bytes.round().astype(np.int64),
            self.origin[first],
            node[:count],
            obj[:count],
            rate_per_s[:count],
        )


@kernel
def _add_up(
    outlook: tuple[Floats, Ints, NDArray[np.int32], Singles, Floats],
    member_start: Ints,
    member: Ints,
    dense: int,
    rows: tuple[Ints, Ints, Floats],
) -> int:
    """Write each group's rate at each node into `rows`, and return the number of rows."""
    rate, start, own_node, own_share, profile = outlook
    row_node, row_group, row_rate = rows
    at_node = np.zeros(len(profile))
    count = 0
    for group in range(len(member_start) - 1):
        total = own = 0.0
        for obj in member[member_start[group] : member_start[group + 1]]:
            total += rate[obj]
            for row in range(start[obj], start[obj + 1]):
                at_node[own_node[row]] += rate[obj] * own_share[row]
                own += rate[obj] * own_share[row]
        for node in range(len(profile)):
            if group < dense:
                expected = at_node[node] + max(total - own, 0.0) * profile[node]
            else:
                expected = at_node[node] * total / own if own else 0.0
            at_node[node] = 0
            if expected > 0 and profile[node] > 0:
                row_node[count] = node
                row_group[count] = group
                row_rate[count] = expected
                count += 1
    return count
