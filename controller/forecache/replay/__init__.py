"""The routers of a network as one compiled loop, for the simulator and for adaptive's trials."""

from forecache.replay.replica import Catalogue, Pins, Replica
from forecache.replay.rules import RouteTable

__all__ = ["Catalogue", "Pins", "Replica", "RouteTable"]
