"""Shadow simulation: trying every setting on the requests that have just been made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from forecache.dataplane import RouteTable, SimulatedNetwork
from forecache.dataplane.network import PathTables
from forecache.forecast.volatility import Volatility
from forecache.model import Network, Objective, Observation, Reaction
from forecache.model.arrays import Floats, Ints
from forecache.strategies.adaptive import miniature
from forecache.strategies.adaptive.home_schemes import HomeSchemes
from forecache.strategies.adaptive.miniature import Miniature
from forecache.strategies.adaptive.parameters import Parameters
from forecache.strategies.adaptive.pinning import Pinned
from forecache.strategies.adaptive.replay import Replay
from forecache.strategies.adaptive.settings import Setting

_MOST_COST_RATIO = 2
"""No setting's cost for a batch counts as more than this many times the best setting's. Without
the limit, one batch that overloads an origin's queue would weigh on a score for ever."""


class Trials:
    """A simulated network for each setting. They are all miniatures if the caches are large."""

    def __init__(
        self,
        settings: Sequence[Setting],
        objective: Objective,
        base: Reaction,
        parameters: Parameters,
    ) -> None:
        """Set up trials. `base` has the user's choices that hold under every setting."""
        self._settings = settings
        self._objective = objective
        self._base = base
        self._parameters = parameters
        self.miniature: Miniature | None = None
        self._simulated: list[SimulatedNetwork] = []
        self._path_tables: PathTables = {}
        self._batch_s = math.inf
        self._clock_s = 0.0
        self.replayed_requests = 0.0

    def fit_to(self, network: Network, size_bytes: Ints) -> Miniature:
        """Bring the simulated networks into line with the real one, and return their scale.

        A change of scale empties their caches.
        """
        old = self.miniature
        largest = miniature.largest_factor(network, size_bytes, self._parameters)
        factor = miniature.next_factor(old.factor if old else 0, largest)
        if old and old.factor == factor and old.whole == network:
            return old
        self.miniature = small = Miniature(network, factor)
        if not old or old.factor != factor:
            self._path_tables = {}
            self._simulated = [
                SimulatedNetwork(small.network, detailed=False, path_tables=self._path_tables)
                for _ in self._settings
            ]
            self.replayed_requests = 0.0
        elif (old.whole.nodes, old.whole.links) != (network.nodes, network.links):
            self._path_tables = {}
            for simulated in self._simulated:
                simulated.set_network(small.network, self._path_tables)
        return small

    def are_warm(self, seen_requests: float, objects_held: float) -> bool:
        """Return whether the trials' caches are full enough to stand for the real ones.

        They are if they have served all the `seen_requests` that the real caches have. After a
        restart or a change of scale, they must first serve a request for each object held.
        """
        missed_requests = seen_requests - self.replayed_requests
        return self.replayed_requests >= min(objects_held, missed_requests - 1)

    def run(self, batch: Observation, volatility: Volatility, homes: HomeSchemes) -> Floats:
        """Serve a batch of requests under each setting, and return what it cost under each."""
        assert self.miniature
        if not self.replayed_requests:
            nothing = Pinned.nothing(self.miniature.network)
            self.install({setting.pinned: nothing for setting in self._settings}, homes)
        network = self.miniature.whole
        replay = Replay.of(network, *self.miniature.slot(batch), self._parameters)
        if volatility:
            replay = replay.with_expiry(volatility, self._clock_s)
            self._apply_other_writes(replay, volatility)
        costs = np.array([replay.cost_on(each, self._objective) for each in self._simulated])
        if network.service_rates:
            costs = costs.clip(max=_MOST_COST_RATIO * costs.min())
        self._batch_s = batch.seconds
        self._clock_s += batch.seconds
        self.replayed_requests += batch.requests
        return costs * self.miniature.factor

    def _apply_other_writes(self, replay: Replay, volatility: Volatility) -> None:
        """Remove the objects that a batch wrote but did not ask for, and so does not replay."""
        written = volatility.latest.digests[volatility.latest.writes > 0]
        written = written[replay.catalogue.names.find_digests(written) < 0]
        for simulated in self._simulated:
            simulated.lifetimes_of = volatility.lifetimes
            simulated.invalidate(written)

    def install(self, pins: Mapping[float, Pinned], homes: HomeSchemes) -> None:
        """Give each simulated network its plan. `pins` has a plan for each pinned share."""
        assert self.miniature
        base = replace(self._base, fill_mbps=self._base.fill_mbps / self.miniature.factor)

        @cache
        def routes(share: float, scheme: str | None) -> RouteTable:
            return RouteTable.of(pins[share].routes(homes.arrays[scheme] if scheme else None))

        for setting, simulated in zip(self._settings, self._simulated, strict=True):
            pinned = pins[setting.pinned]
            setting = setting.as_carried_out(
                leaves_room=pinned.share <= self._parameters.full_share
            )
            reaction = setting.reaction(homes.tables, base)
            if setting.pinned or not simulated.follows(reaction):
                table = routes(setting.pinned, setting.homes)
                simulated.install(pinned.pins, table, reaction, self._batch_s)
