"""The homes that `adaptive`'s settings use, and when to choose them again."""

from collections.abc import Iterable

import numpy as np

from forecache.dataplane.rules import home_table
from forecache.model import Network, Observation, Role
from forecache.model.arrays import Floats, State, sum_by
from forecache.strategies import homes
from forecache.strategies.adaptive.parameters import Parameters
from forecache.strategies.adaptive.settings import WIDE

_PRIOR_REQUESTS = 5
"""Each user and origin starts with this many requests, so that the first few move no home."""


class HomeSchemes:
    """A table of homes for each scheme of hash routing, made to suit the traffic.

    When a name moves to another home, its cached copy is lost. So the tables stay until the
    network changes, or until much of the traffic has moved to other users or to other origins.
    """

    def __init__(self, network: Network, schemes: Iterable[str], parameters: Parameters) -> None:
        self._schemes = sorted(set(schemes))
        self._parameters = parameters
        # The first row counts the requests that enter at each node, and the second counts those for
        # each origin's names. At the start, all users are alike and so are all origins.
        roles = [[node.role == role for node in network.nodes] for role in (Role.USER, Role.ORIGIN)]
        self._traffic: Floats = np.array(roles) * _PRIOR_REQUESTS
        self._make_tables(network, self._shares())

    def count(self, batch: Observation, decay: float) -> None:
        """Add a batch of requests to the counts of traffic. Earlier counts fade by `decay`."""
        demand = batch.demand
        requests = demand.rate_per_s * batch.seconds
        nodes = self._traffic.shape[1]
        entering = sum_by(demand.node, requests, nodes)
        served = sum_by(demand.origin[demand.obj], requests, nodes)
        self._traffic = decay * self._traffic + [entering, served]

    def refresh(self, network: Network) -> None:
        """Choose the homes again if the network or its traffic has changed."""
        shares = self._shares()
        moved = np.abs(shares - self._table_shares).sum(axis=1).max() / 2
        old = self._network
        if moved >= self._parameters.home_drift or (old.nodes, old.links) != (
            network.nodes,
            network.links,
        ):
            self._make_tables(network, shares)

    def save(self) -> State:
        return {"traffic": self._traffic, "homes_traffic": self._table_shares}

    def restore(self, state: State, network: Network) -> None:
        """Bring back the homes as they were, on a network with the same nodes."""
        self._traffic = state["traffic"]
        self._make_tables(network, state["homes_traffic"])

    def _shares(self) -> Floats:
        shares: Floats = self._traffic / self._traffic.sum(axis=1, keepdims=True).clip(1e-300)
        return shares

    def _make_tables(self, network: Network, shares: Floats) -> None:
        self._network = network
        self._table_shares = shares
        entering, served = shares
        parameters = self._parameters
        self.tables = {
            scheme: homes.near(
                network, entering, served, parameters.home_reach, parameters.negligible_detour
            )
            if scheme == WIDE
            else homes.even(network)
            for scheme in self._schemes
        }
        self.arrays = {scheme: home_table(network, table) for scheme, table in self.tables.items()}
