"""The choice of objects within one star (Algorithm 1), and the multipliers that guide it.

A router values an object by the delay that a copy saves its own requests, plus the delay that it
saves the other routers, which are called its peers. The first part is smaller if a peer already has
a copy. The multipliers `peer_saving` and `peer_reward` are moving averages of these effects. If a
router's uplink is full, a price on it reduces what its copies are worth to the peers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from forecache.model import Capacity
from forecache.model.arrays import Bools, Floats, Ints
from forecache.planners.cp_dynamic.stars import CORE, Star
from forecache.planners.packing import pack, weights

_BISECTIONS = 16


@dataclass(eq=False)
class StarState:
    """The placement and the multipliers that a star carries from one slot to the next.

    The names of the fields are keys in the controller's state file.
    """

    held: Bools
    """[member, object] Whether the member holds the object. This is the paper's x."""
    peer_saving: Floats
    """[member, object] What the member gains from its peers' copies, in ms. This is eta."""
    peer_reward: Floats
    """[member, object] What the peers gain from its copy, in ms times Mbit/s. This is xi."""
    uplink_price: Floats
    """[member] An extra delay, in ms, that is charged for using this member's full uplink."""

    @classmethod
    def empty(cls, members: int, objects: int) -> "StarState":
        shape = (members, objects)
        return cls(np.zeros(shape, dtype=bool), np.zeros(shape), np.zeros(shape), np.zeros(members))

    def reindexed(self, source: Ints) -> "StarState":
        """Return the state for a new list of objects. `source` has the old index of each, or -1."""
        state = StarState.empty(len(self.held), len(source))
        known = source >= 0
        state.held[:, known] = self.held[:, source[known]]
        state.peer_saving[:, known] = self.peer_saving[:, source[known]]
        state.peer_reward[:, known] = self.peer_reward[:, source[known]]
        state.uplink_price[:] = self.uplink_price
        return state


class StarPlacer:
    """Chooses the contents of a star's caches, one cache at a time, and updates `state` in place.

    For each cache it first moves the multipliers, and then chooses the objects. If all caches chose
    at once, each would drop an object because the others have it, and all would take it back in the
    next slot.

    `groups` lists the common routers that act as one cache. `step` is the share of the way to its
    goal that a multiplier moves. Without `steering`, a router can use the core's copies only if the
    core is on its path to the origin.
    """

    def __init__(
        self,
        star: Star,
        caches: Sequence[Capacity],
        groups: Sequence[tuple[int, ...]],
        state: StarState,
        step: float,
        steering: bool = True,
    ) -> None:
        self._star = star
        self._caches = caches
        self._groups = [list(g) for g in groups]
        self._state = state
        self._step = step
        self._core_ms = self._saving_from([CORE])
        if not steering:
            self._core_ms[1:] *= star.via_core[1:]
        state.held[[not cache.amount for cache in caches]] = False

    def sweep(self) -> None:
        """Choose the contents of every cache, starting with the core."""
        self._place_core()
        self.place_commons()

    def place_commons(self) -> None:
        """Choose the contents of the common routers, starting with those nearest the core."""
        for group in sorted(self._groups, key=lambda g: self._star.between_ms[CORE, g].min()):
            self._place_group(group)

    def _place_core(self) -> None:
        star = self._star
        state = self._state
        self._move(state.peer_saving, [CORE], self._peer_offers()[[CORE]])
        gain_ms = np.maximum(self._core_ms - state.peer_saving, 0)
        value = (star.mbps * ~self._served_locally() * gain_ms).sum(axis=0)
        state.held[CORE] = False
        state.held[CORE, pack(self._caches[CORE], value, star.size_bytes)] = True

    def _place_group(self, group: list[int]) -> None:
        """Empty a group's caches, update its multipliers and its price, and refill them."""
        star = self._star
        state = self._state
        state.held[group] = False
        peer_offers = self._peer_offers()
        core_offers = self._core_ms * state.held[CORE]
        self._move(state.peer_saving, group, peer_offers[group])
        # A copy saves the group's own requests their delay to the origin, less what the core or a
        # peer would save them anyway. This is the factor of x in equation 17.
        elsewhere_ms = np.maximum(core_offers[group], state.peer_saving[group])
        own = star.mbps[group] * np.maximum(star.origin_ms[group] - elsewhere_ms, 0)

        unserved_mbps = star.mbps * ~self._served_locally()
        unserved_mbps[group] = 0
        unserved_mbps *= self._share_left_by_full_uplinks(unserved_mbps)
        added_ms = self._saving_from(group) - np.maximum(core_offers, peer_offers)
        # This part of each object's value does not depend on the uplink's price.
        fixed_value = own.sum(axis=0) + (1 - self._step) * state.peer_reward[group].mean(axis=0)

        def choose(price: float) -> Ints:
            value = fixed_value + self._step * _reward(unserved_mbps, added_ms, price)
            return pack(self._pooled(group), value, star.size_bytes)

        def fills_uplink(price: float) -> bool:
            chosen = choose(price)
            mbps = unserved_mbps[:, chosen][added_ms[:, chosen] > price].sum()
            return bool(mbps >= star.uplink_mbps[group].sum())

        price = _highest(fills_uplink, float(added_ms.max(initial=0))) if self._step else 0.0
        self._share_out(group, choose(price), own)
        self._move(state.peer_reward, group, _reward(unserved_mbps, added_ms, price))
        state.uplink_price[group] = price

    def _share_left_by_full_uplinks(self, unserved_mbps: Floats) -> Floats:
        """Return, for each object, how much of the peers' demand is left, from 0 to 1.

        Routers whose uplinks are full already serve some of that demand, and this is the rest.
        """
        left = np.ones(len(self._star.objects))
        wanted_mbps = unserved_mbps.sum(axis=0)
        for holder in np.flatnonzero(self._state.uplink_price):
            held = self._state.held[holder]
            if offered_mbps := wanted_mbps[held] @ left[held]:
                left[held] *= max(0, 1 - self._star.uplink_mbps[holder] / offered_mbps)
        return left

    def _share_out(self, group: list[int], chosen: Ints, own: Floats) -> None:
        """Put each of a group's objects at the member that gains most by it, and still has room."""
        if len(group) == 1:
            self._state.held[group[0], chosen] = True
            return
        room = [self._caches[member].amount for member in group]
        weight = weights(self._pooled(group), self._star.size_bytes)
        for obj in chosen:
            if fits := [place for place in range(len(group)) if weight[obj] <= room[place]]:
                place = fits[int(own[fits, obj].argmax())]
                room[place] -= weight[obj]
                self._state.held[group[place], obj] = True

    def _move(self, multiplier: Floats, members: list[int], goal: Floats) -> None:
        multiplier[members] += self._step * (goal - multiplier[members])

    def _pooled(self, group: list[int]) -> Capacity:
        """Return the total size of a group's caches."""
        return Capacity(sum(self._caches[m].amount for m in group), self._caches[group[0]].in_bytes)

    def _saving_from(self, holders: list[int]) -> Floats:
        """Return the ms that each member saves on each object by fetching it from `holders`."""
        distance_ms = self._star.between_ms[:, holders].mean(axis=1, keepdims=True)
        saving_ms: Floats = np.maximum(self._star.origin_ms - distance_ms, 0)
        return saving_ms

    def _served_locally(self) -> Bools:
        """Return, for each member and object, whether the member's own group holds the object."""
        served = np.zeros_like(self._state.held)
        for group in self._groups:
            served[group] = self._state.held[group].any(axis=0)
        return served

    def _peer_offers(self) -> Floats:
        """Return the most ms that any common router's copy saves each member on each object.

        The price of that router's uplink is subtracted.
        """
        star = self._star
        offers = np.zeros_like(self._star.mbps)
        for holder in range(1, len(star.routers)):
            held = np.flatnonzero(self._state.held[holder])
            cost_ms = star.between_ms[:, [holder]] + self._state.uplink_price[holder]
            offers[:, held] = np.maximum(offers[:, held], star.origin_ms[:, held] - cost_ms)
        return offers


def _reward(unserved_mbps: Floats, added_ms: Floats, price: float) -> Floats:
    """Return what one more copy of each object is worth to the peers, at an uplink's price."""
    reward: Floats = (unserved_mbps * np.maximum(added_ms - price, 0)).sum(axis=0)
    return reward


def _highest(holds: Callable[[float], bool], limit: float) -> float:
    """Return the highest value up to `limit` for which `holds` is true, or 0. It bisects."""
    low, high = 0.0, limit
    for _ in range(_BISECTIONS if holds(0) else 0):
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low
