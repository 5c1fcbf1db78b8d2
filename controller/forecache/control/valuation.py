"""What a copy of an object saves, and what the room for it costs.

A copy's *saving* is the round-trip delay that it spares requests, in milliseconds for each second,
given the object's other copies. The *price* of a cache's room is the saving, for each unit of room,
of the cache's least valuable pin. That is what one more pin would push out, and so it is the
Lagrange multiplier of the cache's capacity. Both are worked out from the forecast and the placement
alone, so they mean the same under every strategy.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forecache.control.forecasts import expected_demand, forecast_of
from forecache.control.slot import ControlLoop
from forecache.model import Capacity, Demand, Network, Routing
from forecache.model.arrays import Floats, stable_order, sum_by

_MOST_PRICED_OBJECTS = 3000
"""With more pinned objects than this, prices are estimated from an even sample of them."""
_SAME_DELAY_MS = 1e-6


@dataclass(frozen=True)
class Expected:
    """The forecast for one object."""

    rate_per_s: Floats  # [node]
    size_bytes: int


@dataclass(frozen=True)
class Valuation:
    """The prices of room under one plan, with the forecast for some objects of interest."""

    network: Network
    is_on_path: bool
    """Whether the strategy's copies serve only the requests that pass them."""
    prices: Mapping[str, float]
    """The price of a unit of room, at each router that has pins."""
    expected: Mapping[str, Expected]
    has_forecast: bool

    @classmethod
    def of(cls, loop: ControlLoop, network: Network, names: Sequence[str]) -> "Valuation":
        """Value a loop's plan, and look up the forecast for the named objects."""
        planner = getattr(loop.strategy, "planner", None)
        is_on_path = getattr(planner, "routing", None) == Routing.ON_PATH
        if (forecast := forecast_of(loop.strategy)) is None:
            return cls(network, is_on_path, {}, {}, has_forecast=False)
        holders = defaultdict(list)
        for router, pinned in loop.plan.placement.items():
            for name in pinned:
                holders[name].append(network.index[router])
        sample = list(holders)[:: len(holders) // _MOST_PRICED_OBJECTS + 1]
        demand = expected_demand(forecast, list(dict.fromkeys([*names, *sample])))
        expected = _by_object(network, demand)
        prices: dict[str, float] = {}
        for name in expected.keys() & holders.keys():
            if (origin := int(demand.origin[demand.index[name]])) < 0:
                continue
            rate_per_s = expected[name].rate_per_s
            saved = savings(network, rate_per_s, origin, holders[name], holders[name], is_on_path)
            for holder, saving in zip(holders[name], saved.tolist(), strict=True):
                node = network.nodes[holder]
                price = saving / node.cache.weight(expected[name].size_bytes)
                prices[node.name] = min(prices.get(node.name, price), price)
        asked = {name: expected[name] for name in names if name in expected}
        return cls(network, is_on_path, prices, asked, has_forecast=True)

    def price_of(self, router: str, cache: Capacity, size_bytes: int) -> float | None:
        """Return the price of an object's room at a router, or None if the router has no pins."""
        price = self.prices.get(router)
        return None if price is None else price * cache.weight(size_bytes)


def _by_object(network: Network, demand: Demand) -> dict[str, Expected]:
    order = stable_order(demand.obj)
    start = np.searchsorted(demand.obj[order], np.arange(len(demand.names) + 1))
    expected = {}
    for obj, name in enumerate(demand.names):
        rows = order[start[obj] : start[obj + 1]]
        rate_per_s = sum_by(demand.node[rows], demand.rate_per_s[rows], len(network.nodes))
        expected[name] = Expected(rate_per_s, int(demand.size_bytes[obj]))
    return expected


def savings(
    network: Network,
    rate_per_s: Floats,
    origin: int,
    holders: Sequence[int],
    routers: Sequence[int],
    is_on_path: bool = False,
) -> Floats:
    """Return what a copy of one object saves at each of some routers, in ms for each second.

    For a router among the `holders`, that is what dropping its copy would cost. For any other, it
    is what adding a copy would gain. `rate_per_s` has the object's request rate at each node.
    """
    delay_ms = network.paths.delay_ms
    asking = np.flatnonzero((rate_per_s > 0) & np.isfinite(delay_ms[:, origin]))
    direct_ms = delay_ms[asking, origin][:, None]

    def delays_to(caches: Sequence[int]) -> Floats:
        """Return the one-way delays as [asking node, cache]. None is more than the origin's."""
        places = np.array(caches, np.int64)
        to_cache_ms = delay_ms[np.ix_(asking, places)]
        if is_on_path:
            is_detour = to_cache_ms + delay_ms[places, origin] > direct_ms + _SAME_DELAY_MS
            to_cache_ms = np.where(is_detour, np.inf, to_cache_ms)
        nearer_ms: Floats = np.minimum(to_cache_ms, direct_ms)
        return nearer_ms

    ranked_ms = np.sort(np.hstack([delays_to(holders), direct_ms, direct_ms]), axis=1)
    nearest_ms = ranked_ms[:, :1]
    second_ms = ranked_ms[:, 1:2]
    without_ms = np.where(np.isin(routers, holders), second_ms, nearest_ms)
    saved: Floats = 2 * rate_per_s[asking] @ (without_ms - delays_to(routers)).clip(0)
    return saved
