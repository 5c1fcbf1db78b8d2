"""Objects that are planned together, as one larger object."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecache.model.arrays import Floats, Ints, ranges, stable_order, sum_by
from forecache.model.demand import Demand


@dataclass(frozen=True, eq=False)
class Groups:
    """The members of a group have one origin. They are placed together, and routed alike."""

    demand: Demand  # It has an object for each group, under the name of one member.
    members: Demand  # It has an object for each member, and needs no rows.
    group: Ints  # [member]

    @classmethod
    def of_one(cls, demand: Demand) -> "Groups":
        return cls(demand, demand, np.arange(len(demand.names)))

    @cached_property
    def count(self) -> Ints:
        """[group]"""
        return np.bincount(self.group, minlength=len(self.demand.names))

    @property
    def total_bytes(self) -> Floats:
        """[group] The room that it takes in a cache of bytes."""
        size_bytes = np.maximum(self.members.size_bytes, 1).astype(np.float64)
        return sum_by(self.group, size_bytes, len(self.count))

    def members_of(self, groups: Ints) -> tuple[Ints, Ints]:
        """Every member of these groups, and the place in `groups` that it came from."""
        start, member = self._by_group
        places, owner = ranges(start[groups], start[groups + 1])
        return member[places], owner

    @cached_property
    def _by_group(self) -> tuple[Ints, Ints]:
        return np.append(0, np.cumsum(self.count)), stable_order(self.group)
