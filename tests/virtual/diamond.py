"""The network and the strategy of the scripted tests."""

from forecache.model import Demand, Plan, Reaction, Routes
from forecache.strategies import Strategy
from tests.support.networks import network, origin, router, user

# Requests cross `mid`, and `side` is both a way round it and a cache to steer to.
NET = network(
    [user("u"), *(router(name, 4) for name in ("edge", "mid", "side", "top")), origin("o")],
    *(("u", "edge", 0.5), ("edge", "mid", 1), ("mid", "top", 1)),
    *(("edge", "side", 1.5), ("side", "top", 1.5), ("top", "o", 10)),
)
PINS = {
    "edge": ["/object-2", "/object-3"],
    "mid": ["/object-0"],
    "side": ["/object-1"],
}


class Scripted(Strategy):
    """Pins what `PINS` says wherever there is room, and steers from `edge` to what `side` has.

    The tests that use it then do not depend on what any real strategy decides, or when.
    """

    name = "scripted"

    def __init__(self, pins=PINS):
        self._pins = pins
        self._reaction = Reaction("lce", share=0.25)

    def start(self, network):
        return Plan(reaction=self._reaction)

    def decide(self, network, seconds_left):
        rooms = {node.name: node.cache.amount for node in network.nodes}
        placement = {n: pins[: rooms[n]] for n, pins in self._pins.items() if rooms.get(n)}
        rows = [("o", name, 1) for pins in self._pins.values() for name in pins]
        steered = [("edge", name, "side", 1) for name in placement.get("side", ())]
        routes = Routes.from_rows(network, steered)
        return Demand.from_rows(network, rows), Plan(placement, routes, reaction=self._reaction)
