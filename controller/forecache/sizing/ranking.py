"""Ranks all possible copies by the latency that they save for the room that they take.

For one object, choosing sites is a facility location problem, and the greedy method solves it well:
add the copy that saves most, and repeat. Each further copy saves less than the one before. So if
the copies of all objects are sorted by their saving per unit of room, any prefix of that list is a
good placement for its total size. One ranking therefore divides any budget among the sites.

Only each site's total matters here, and not which objects it holds. So the rare objects, which are
many and alike, are sampled, and each one that is drawn stands for several.
"""

from dataclasses import dataclass

import numpy as np

from forecache.compute.kernels import kernel
from forecache.model import Network, Routing
from forecache.model.arrays import Floats, Ints, sum_by
from forecache.optimisation.paths import hit_delays
from forecache.sizing.demand import SiteDemand

# The precision is about how many objects are drawn each time the room grows by a factor of e.
_MOST_PRECISION = 500
_LEAST_PRECISION = 30
_MOST_WORK = 2e7
"""The limit on precision times entry nodes times sites, which keeps large networks quick."""


@dataclass(frozen=True, eq=False)
class Ranking:
    """The copies that would save anything, with the most valuable first."""

    sites: int
    """The number of sites."""
    site: Ints
    """[copy] An index into the list of sites that the ranking was made for."""
    room: Floats
    """[copy] The room that the copy takes, plus that of the unsampled copies like it."""

    @classmethod
    def of(
        cls, network: Network, demand: SiteDemand, sites: Ints, in_bytes: bool, routing: Routing
    ) -> "Ranking":
        """Rank the copies at the given nodes. Room is counted in bytes, or else in objects."""
        catalogue = demand.catalogue
        weight = catalogue.size_bytes.clip(1) if in_bytes else np.ones(len(catalogue.names))
        entries = np.flatnonzero(demand.profile)
        precision = np.clip(
            _MOST_WORK / len(entries) / len(sites), _LEAST_PRECISION, _MOST_PRECISION
        )
        objects, stands_for = _sample(demand.servable / weight, weight, precision)
        saving = np.zeros((len(objects), len(sites)))
        for origin in np.unique(catalogue.origin[objects]):
            direct_ms, site_ms = delays(network, entries, origin, sites, routing)
            rows = np.flatnonzero(catalogue.origin[objects] == origin)
            saving[rows] = _greedy_savings(
                demand.shares(objects[rows], entries), direct_ms, site_ms
            )
        saving *= (demand.servable / weight)[objects, None]
        row, site = np.nonzero(saving)
        order = np.argsort(-saving[row, site], kind="stable")
        return cls(len(sites), site[order], (weight[objects] * stands_for)[row[order]])

    @property
    def useful_room(self) -> float:
        """The storage that would hold every copy that saves anything."""
        return float(self.room.sum())

    def shares(self, budget: float) -> Floats:
        """Return each site's share of the best copies that fit in a budget. They add up to 1."""
        if not len(self.room):
            return np.full(self.sites, 1 / self.sites)
        taken = (budget - np.cumsum(self.room) + self.room).clip(0, self.room)
        return sum_by(self.site, taken / taken.sum(), self.sites)


def delays(
    network: Network, entries: Ints, origin: int, sites: Ints, routing: Routing
) -> tuple[Floats, Floats]:
    """Return the delay from each entry node to an origin, and from each entry node to each site.

    A site that is of no use to an entry node is given the delay of the origin.
    """
    direct_ms = np.nan_to_num(network.paths.delay_ms[entries, origin], posinf=0)
    ends = np.full(len(entries), origin) if routing == Routing.ON_PATH else None
    return direct_ms, np.minimum(hit_delays(network, entries, ends, sites), direct_ms[:, None])


def _sample(value: Floats, weight: Floats, precision: float) -> tuple[Ints, Floats]:
    """Draw objects by systematic sampling, and return them with how many each one stands for.

    `weight` is the room that an object takes, and `value` its requests for each unit of room. The
    objects are sorted by value. An object's chance is `precision` times its share of the room that
    it and all better objects take. So the best are all drawn, and the rare ones ever more sparsely.
    """
    order = np.argsort(-value, kind="stable")[: np.count_nonzero(value)]
    chance = np.minimum(precision * weight[order] / np.cumsum(weight[order]), 1)
    is_drawn = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    return order[is_drawn], 1 / chance[is_drawn]


@kernel
def _greedy_savings(shares: Floats, direct_ms: Floats, site_ms: Floats) -> Floats:
    """Return the delay that each object's copy at each site saves, at its turn in the greedy order.

    `shares` is [object, entry node], and `site_ms` is [entry node, site].
    """
    entries, sites = site_ms.shape
    savings = np.zeros((len(shares), sites))
    for obj in range(len(shares)):
        nearest_ms = direct_ms.copy()
        gain = np.zeros(sites)  # what one more copy would save, at each site
        for entry in range(entries):
            for site in range(sites):
                gain[site] += shares[obj, entry] * (nearest_ms[entry] - site_ms[entry, site])
        for _ in range(sites):
            best = 0
            for site in range(sites):
                if gain[site] > gain[best]:
                    best = site
            if gain[best] <= 1e-9:
                break
            savings[obj, best] = gain[best]
            for entry in range(entries):
                old_ms = nearest_ms[entry]
                new_ms = site_ms[entry, best]
                if new_ms < old_ms:
                    nearest_ms[entry] = new_ms
                    for site in range(sites):
                        lost_ms = max(old_ms - max(site_ms[entry, site], new_ms), 0.0)
                        gain[site] -= shares[obj, entry] * lost_ms
    return savings
