"""Placement within one star (Algorithm 1), and the update of the multipliers that drive it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from forecache.model import Capacity
from forecache.model.arrays import Bools, Floats, Ints
from forecache.planners.cp_dynamic.stars import CORE, Star
from forecache.planners.packing import pack, weights

_BISECTIONS = 16


@dataclass(eq=False)
class State:
    """What a star carries from one slot to the next."""

    held: Bools  # [member, object], x
    peer_saving: Floats  # [member, object], eta: the ms that a peer's copy saves the member
    peer_reward: Floats  # [member, object], xi: the Mbit/s * ms that a copy there saves its peers
    uplink_price: Floats  # [member]: the ms that a full uplink takes off what the member offers

    @classmethod
    def empty(cls, members: int, objects: int) -> "State":
        shape = (members, objects)
        return cls(np.zeros(shape, dtype=bool), np.zeros(shape), np.zeros(shape), np.zeros(members))

    def reindexed(self, source: Ints) -> "State":
        """The state for new objects, given the old index of each, or -1."""
        state, known = State.empty(len(self.held), len(source)), source >= 0
        state.held[:, known] = self.held[:, source[known]]
        state.peer_saving[:, known] = self.peer_saving[:, source[known]]
        state.peer_reward[:, known] = self.peer_reward[:, source[known]]
        state.uplink_price[:] = self.uplink_price
        return state


class Placer:
    """Takes the caches of a star one at a time: it moves the cache's multipliers, then refills it.

    Moving every multiplier at once makes all routers drop an object together, each counting on the
    others' copies, and take it back together in the next slot.
    """

    def __init__(
        self,
        star: Star,
        caches: Sequence[Capacity],
        groups: Sequence[tuple[int, ...]],
        state: State,
        step: float,
        steering: bool = True,
    ) -> None:
        self._star, self._caches, self._groups = star, caches, [list(g) for g in groups]
        self._state, self._step = state, step
        self._core_ms = self._saving_from([CORE])
        if not steering:
            self._core_ms[1:] *= star.via_core[1:]
        state.held[[not cache.amount for cache in caches]] = False

    def sweep(self) -> None:
        self._place_core()
        self.place_commons()

    def place_commons(self) -> None:
        for group in sorted(self._groups, key=lambda g: self._star.between_ms[CORE, g].min()):
            self._place_group(group)

    def _place_core(self) -> None:
        star, state = self._star, self._state
        self._move(state.peer_saving, [CORE], self._peer_offers()[[CORE]])
        gain_ms = np.maximum(self._core_ms - state.peer_saving, 0)
        value = (star.mbps * ~self._served_locally() * gain_ms).sum(axis=0)
        state.held[CORE] = False
        state.held[CORE, pack(self._caches[CORE], value, star.size_bytes)] = True

    def _place_group(self, group: list[int]) -> None:
        star, state = self._star, self._state
        state.held[group] = False
        peer_offers, core_offers = self._peer_offers(), self._core_ms * state.held[CORE]
        self._move(state.peer_saving, group, peer_offers[group])
        # Equation 17's factor of x: c0 + ci, less what the core or a peer would save anyway.
        elsewhere_ms = np.maximum(core_offers[group], state.peer_saving[group])
        own = star.mbps[group] * np.maximum(star.origin_ms[group] - elsewhere_ms, 0)

        unserved_mbps = star.mbps * ~self._served_locally()
        unserved_mbps[group] = 0
        unserved_mbps *= self._share_left_by_full_uplinks(unserved_mbps)
        added_ms = self._saving_from(group) - np.maximum(core_offers, peer_offers)
        carried = own.sum(axis=0) + (1 - self._step) * state.peer_reward[group].mean(axis=0)

        def choose(price: float) -> Ints:
            value = carried + self._step * _reward(unserved_mbps, added_ms, price)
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
        """[object] The share of the peers' demand that routers with full uplinks cannot carry."""
        left, wanted_mbps = np.ones(len(self._star.objects)), unserved_mbps.sum(axis=0)
        for holder in np.flatnonzero(self._state.uplink_price):
            held = self._state.held[holder]
            if offered_mbps := wanted_mbps[held] @ left[held]:
                left[held] *= max(0, 1 - self._star.uplink_mbps[holder] / offered_mbps)
        return left

    def _share_out(self, group: list[int], chosen: Ints, own: Floats) -> None:
        """Put each of a merged group's objects at the member with room that wants it most."""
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
        return Capacity(sum(self._caches[m].amount for m in group), self._caches[group[0]].in_bytes)

    def _saving_from(self, holders: list[int]) -> Floats:
        """[member, object] The ms saved by fetching from the holders, not from the origin."""
        distance_ms = self._star.between_ms[:, holders].mean(axis=1, keepdims=True)
        saving_ms: Floats = np.maximum(self._star.origin_ms - distance_ms, 0)
        return saving_ms

    def _served_locally(self) -> Bools:
        """[member, object] Whether a common router, or one that it is merged with, holds it."""
        served = np.zeros_like(self._state.held)
        for group in self._groups:
            served[group] = self._state.held[group].any(axis=0)
        return served

    def _peer_offers(self) -> Floats:
        """[member, object] The best saving that a common router's copy offers, net of its price."""
        star, offers = self._star, np.zeros_like(self._star.mbps)
        for holder in range(1, len(star.routers)):
            held = np.flatnonzero(self._state.held[holder])
            cost_ms = star.between_ms[:, [holder]] + self._state.uplink_price[holder]
            offers[:, held] = np.maximum(offers[:, held], star.origin_ms[:, held] - cost_ms)
        return offers


def _reward(unserved_mbps: Floats, added_ms: Floats, price: float) -> Floats:
    """[object] The peers' unserved demand times the saving that one more copy adds."""
    reward: Floats = (unserved_mbps * np.maximum(added_ms - price, 0)).sum(axis=0)
    return reward


def _highest(holds: Callable[[float], bool], limit: float) -> float:
    """The highest value up to the limit at which a condition still holds, or 0."""
    low, high = 0.0, limit
    for _ in range(_BISECTIONS if holds(0) else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
