"""Objects that are planned together, as one larger object."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecache.model.arrays import Floats, Ints, ranges, stable_order, sum_by
from forecache.model.demand import Demand


@dataclass(frozen=True, eq=False)
class Groups:
    """A division of objects into groups, which makes a planning problem smaller.

    The members of a group have the same origin. A plan places them together and routes them alike.
    """

    demand: Demand
    """The demand for the groups. Each group is one object, and has the name of one member."""
    members: Demand
    """The names, sizes and origins of the members. Its rows are not used."""
    group: Ints
    """[member] The group that each member belongs to."""

    @classmethod
    def of_one(cls, demand: Demand) -> "Groups":
        """Put each object in a group of its own."""
        return cls(demand, demand, np.arange(len(demand.names)))

    @cached_property
    def count(self) -> Ints:
        """[group] The number of members."""
        return np.bincount(self.group, minlength=len(self.demand.names))

    @property
    def total_bytes(self) -> Floats:
        """[group] The room that the members take in a cache whose size is in bytes."""
        size_bytes = np.maximum(self.members.size_bytes, 1).astype(np.float64)
        return sum_by(self.group, size_bytes, len(self.count))

    def members_of(self, groups: Ints) -> tuple[Ints, Ints]:
        """Return all the members of some groups, and for each member an index into `groups`."""
        start, member = self._by_group
        places, owner = ranges(start[groups], start[groups + 1])
        return member[places], owner

    @cached_property
    def _by_group(self) -> tuple[Ints, Ints]:
        """Where each group starts in a list of the members sorted by group, and that list."""
        return np.append(0, np.cumsum(self.count)), stable_order(self.group)
