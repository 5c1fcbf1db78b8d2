"""Trying other settings on the requests that have just been, to see which would have done best."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from forecache.dataplane import RouteTable, SimulatedNetwork
from forecache.dataplane.network import PathTables
from forecache.dataplane.rules import home_table
from forecache.forecast import Outlook
from forecache.model import Network, Objective, Observation, Reaction, Routing
from forecache.model.arrays import Bools, Ints, State
from forecache.planners.certified import Certified
from forecache.strategies.adaptive import miniature
from forecache.strategies.adaptive.caution import Caution
from forecache.strategies.adaptive.miniature import Miniature
from forecache.strategies.adaptive.pinning import Pinned, Terms
from forecache.strategies.adaptive.rerun import Rerun
from forecache.strategies.adaptive.settings import PINNED_SHARES, Setting
from forecache.strategies.adaptive.standings import Standings
from forecache.strategies.homes import Homes

# As many settings run as can share so many requests a slot, but no fewer than this.
_SHARED_REQUESTS, _LEAST_RUNNING = 200_000, 12
# Of rows times caches. A sample has nearly as many groups as the whole, so it keeps that many rows.
_CHEAP_CELLS = 20_000_000
# The lead that another setting needs, for each slot's worth of contents that a switch would lose.
_MARGIN_PER_LOST_SLOT = 0.08
_TRAFFIC_MEMORY = 0.8
_LOST_WITH_POLICY = 0.05  # of the reactive part's worth: a new policy knows only what is held


class Trials:
    """A simulated network for each setting, with pins that are planned for it."""

    def __init__(
        self,
        settings: Sequence[Setting],
        routing: Routing | None,
        objective: Objective,
        base: Reaction,
    ) -> None:
        self._settings, self.caution = settings, Caution.of(objective)
        self.standings = Standings(len(settings), self.caution.memory)
        self._objective, self._base, self._slot_s = objective, base, math.inf
        self._slots_to_fill = 0.0  # that would fill the caches, if every request missed
        self._traffic = np.zeros((len(settings), 2))  # with caches and fills, and with no caches
        self._is_reactive = np.array([not setting.pinned for setting in settings])
        # Their plans are only polished, and not searched for.
        self.drafters = {share: Certified(routing, objective, gap=1) for share in PINNED_SHARES}
        self._networks: dict[int, SimulatedNetwork] = {}  # by the setting's place
        self._network: Network | None = None  # theirs, in miniature
        self._path_tables: PathTables = {}
        self._filled: dict[float, float] = {}  # the share that pins took, by the share allowed
        self._factor, self._requests = 1, 0  # of the last rerun
        self._slots = 0  # since their caches were empty

    def run(self, network: Network, slot: Observation, homes: dict[str, Homes]) -> None:
        requests = float(slot.demand.rate_per_s.sum() * slot.seconds)
        self._rescale(network, slot.demand.size_bytes, requests)
        small = Miniature(network, self._factor)
        if not self._networks:
            self._install(
                dict.fromkeys((0.0, *PINNED_SHARES), Pinned.nothing(small.network)), homes
            )
        rerun = Rerun.of(network, *small.slot(slot))
        outcomes = [rerun.on(self._networks[place], self._objective) for place in self._running()]
        costs = np.array([outcome.cost for outcome in outcomes])
        self.standings.record(costs * self._factor / requests, requests)
        self._traffic *= _TRAFFIC_MEMORY
        self._traffic[self.standings.running] += [(o.traffic, o.uncached_traffic) for o in outcomes]
        self._slot_s = slot.seconds
        self._slots_to_fill = network.objects_held(slot.demand.size_bytes) / requests
        self._requests, self._slots = len(rerun.obj), self._slots + 1

    def best(self, current: int, pinned: float, barred: Bools) -> int:
        """The pinned share stays as it is until trials have had pins to tell the shares apart."""
        followed = self._settings[current]
        if self._slots < 2:
            barred = barred | [setting.pinned != followed.pinned for setting in self._settings]
        lost = np.array(
            [
                share_lost(followed, each, pinned, self._filled.get(each.pinned, each.pinned))
                for each in self._settings
            ]
        )
        lost_slots = lost * min(self._slots_to_fill, self._slots / 2)
        margins = (self.caution.margin + _MARGIN_PER_LOST_SLOT * lost_slots).clip(max=0.5)
        return self.standings.best(current, barred, margins)

    def traffic_saved(self, current: int) -> float:
        """The share that it has lately saved, net of fills."""
        traffic, uncached = self._traffic[current]
        return float(1 - traffic / uncached) if uncached else 0.0

    def gain_over_reactive(self, current: int) -> tuple[int, float | None]:
        """The best setting with no pins, and the share of its cost that the current one saves."""
        means = self.standings.means()
        tried = self.standings.requests > 0
        rival = int(np.lexsort((means, ~tried, ~self._is_reactive))[0])
        is_known = self.standings.requests[[current, rival]].all()
        return rival, float(1 - means[current] / means[rival]) if is_known else None

    def choose_running(self, current: int, barred: Bools) -> None:
        most = max(_SHARED_REQUESTS // max(self._requests, 1), _LEAST_RUNNING)
        self.standings.choose_running(most, [current, self.gain_over_reactive(current)[0]], barred)
        # Those nearest the lead keep their caches through a pause. The others would be stale.
        kept = {*self._running(), *self.standings.ranking()[: 2 * most].tolist()}
        self._networks = {place: each for place, each in self._networks.items() if place in kept}

    def plan(
        self, network: Network, outlook: Outlook, homes: dict[str, Homes], terms: Terms
    ) -> None:
        """Give those that are to run their pins and routes for the next slot."""
        small = Miniature(network, self._factor)
        sample = small.outlook(outlook)
        cheap_rows = min(_CHEAP_CELLS // max(len(network.caches), 1), terms.dense_rows)
        terms = replace(terms, dense_rows=max(terms.dense_rows // self._factor, cheap_rows))
        shares = {self._settings[place].pinned for place in self._running()}
        drafts = {
            share: Pinned.planned(drafter, small.network, share, sample, terms)
            for share, drafter in self.drafters.items()
            if share in shares
        }
        self._filled |= {share: draft.share for share, draft in drafts.items()}
        self._install({0.0: Pinned.nothing(small.network), **drafts}, homes)

    def save(self) -> State:
        names, standings = [str(tuple(setting)) for setting in self._settings], self.standings
        return {
            "costs": dict(zip(names, standings.costs.tolist(), strict=True)),
            "requests": dict(zip(names, standings.requests.tolist(), strict=True)),
            "factor": self._factor,
        }

    def restore(self, state: State) -> None:
        """Their caches are not saved, so the first slot would be unfair."""
        self.standings.start_cold(slots=1)
        self._factor, costs = state.get("factor", 1), state["costs"]
        # In format 1 every setting ran in every slot.
        requests = state.get("requests") or dict.fromkeys(costs, min(costs.values()))
        names = [str(tuple(setting)) for setting in self._settings]
        self.standings.costs = np.array([costs.get(name, 0.0) for name in names])
        self.standings.requests = np.array([requests.get(name, 0.0) for name in names])

    def _running(self) -> list[int]:
        return [place for place, runs in enumerate(self.standings.running) if runs]

    def _rescale(self, network: Network, size_bytes: Ints, requests: float) -> None:
        largest = miniature.largest_factor(network, size_bytes, requests)
        has_run = self.standings.requests.any()
        factor = miniature.next_factor(self._factor if has_run else 0, largest)
        if factor != self._factor:
            self._factor, self._networks, self._slots = factor, {}, 0
            if has_run:
                self.standings.start_cold(slots=1)

    def _install(self, drafts: dict[float, Pinned], homes: dict[str, Homes]) -> None:
        network, old = drafts[0.0].network, self._network
        if old is None or (old.nodes, old.links) != (network.nodes, network.links):
            self._network, self._path_tables = network, {}
            for each in self._networks.values():
                each.set_network(network, self._path_tables)

        base = replace(self._base, fill_mbps=self._base.fill_mbps / self._factor)

        @cache
        def routes(share: float, mode: str | None) -> RouteTable:
            table = home_table(network, homes[mode]) if mode else None
            return RouteTable.of(drafts[share].routes(table))

        for place in self._running():
            setting = self._settings[place]
            setting = setting.given(drafts[setting.pinned].leaves_room)
            if (simulated := self._networks.get(place)) is None:
                simulated = SimulatedNetwork(network, detailed=False, path_tables=self._path_tables)
                self._networks[place] = simulated
            simulated.install(
                drafts[setting.pinned].pins,
                routes(setting.pinned, setting.homes),
                setting.reaction(homes, base),
                self._slot_s,
            )
            if self._slots <= 1 and not self.caution.charges_first_fills:
                simulated.reset()  # Filling empty caches is paid for once, not in every slot.


def share_lost(current: Setting, other: Setting, pinned: float, would_pin: float) -> float:
    """The share of the caches whose contents a switch would waste.

    The current setting has `pinned` that share of them, and the other `would_pin` that share.
    """
    dropped = max(pinned - other.pinned, 0)
    if other.homes != current.homes:
        return dropped + 1 - pinned
    displaced = max(would_pin - pinned, 0) if other.pinned > current.pinned else 0
    reacting = 1 - pinned - displaced
    return dropped + displaced + reacting * _LOST_WITH_POLICY * (other.eviction != current.eviction)
