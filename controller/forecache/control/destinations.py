"""Where the requests for one object end up, found by following them hop by hop."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from forecache.control.directives import RouterState
from forecache.model import Network
from forecache.model.plan import Choices
from forecache_proto import names


@dataclass(frozen=True)
class Destinations:
    """The way that routers treat the requests for one object, in the states that they run now."""

    network: Network
    states: Mapping[str, RouterState]
    name: str
    origin: int
    holders: Collection[str]
    """The routers that have the whole object."""
    knows_homes: bool = True
    """False if the routers hash names in their own way, so that homes cannot be foreseen."""

    def of(self, node: str) -> dict[str, float]:
        """Return the shares of a node's requests that go to each cache, or to the origin.

        A cache is either the first holder on the way, or one that the request is steered to.
        Requests that have no way to the origin are left out.
        """
        shares: dict[str, float] = {}
        left = 1.0  # the share that is still heading for the origin
        path = self.network.paths.between(self.network.index[node], self.origin)
        for place in path:
            here = self.network.names[place]
            choices = (
                ((here, 1.0),) if here in self.holders else self._steering(place, here == node)
            )
            for target, chance in choices:
                end = self._first_holder(place, target)
                shares[end] = shares.get(end, 0) + left * chance
            left = round(left * (1 - sum(chance for _, chance in choices)), 6)
            if left <= 0:
                return shares
        return shares | ({self.network.names[self.origin]: left} if path[-1] == self.origin else {})

    def _steering(self, place: int, is_entry: bool) -> Choices:
        """Return the caches to which a node steers a request that has not been steered yet."""
        state = self.states[self.network.names[place]]
        if self.name in state.routes:
            return state.routes[self.name]
        if is_entry and state.reaction.spread:
            return state.reaction.spread
        home = self._home(state.reaction.shared.homes)
        if home is None or home not in self.network.index:
            return ()
        next_hop = self.network.paths.next_hop[place]
        is_on_the_way = next_hop[self.network.index[home]] == next_hop[self.origin]
        return () if is_on_the_way else ((home, 1.0),)

    def _home(self, homes: Mapping[str, tuple[str, ...]]) -> str | None:
        wire = names.from_uri(self.name)
        covering = [prefix for prefix in homes if wire.startswith(names.from_text(prefix))]
        if not (covering and self.knows_homes and (buckets := homes[max(covering, key=len)])):
            return None
        return buckets[names.digest(wire) % len(buckets)]

    def _first_holder(self, place: int, target: str) -> str:
        """Return the first holder on the way to a target, or else the target."""
        path = self.network.paths.between(place, self.network.index.get(target, place))
        on_the_way = (self.network.names[each] for each in path)
        return next((router for router in on_the_way if router in self.holders), target)
