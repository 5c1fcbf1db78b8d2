"""Where a miss goes next, and whether this node wants a copy of the reply. No I/O.

A request's lane is `free`, the id of the node that it is steered to, or `direct`, and never goes
back a stage. A fill may also start as `origin`, which passes no other node. A request's trail lists
the nodes that it has passed, each with the lane in which it arrived and a star if it has a cache.
"""

import re
from enum import StrEnum
from random import Random
from typing import NamedTuple

from forecache_agent.nginx.links import Origin, Peer
from forecache_agent.nginx.site import Site, node_id
from forecache_agent.nginx.state import Choices, State
from forecache_proto import names
from forecache_proto.urls import name_of

FREE = "free"
DIRECT = "direct"
ORIGIN = "origin"


class Keep(StrEnum):
    YES = "yes"
    NO = "no"
    NEVER = "never"  # at any node, so the request is no demand
    BELOW = "below"  # only if no cache lies between this one and whoever serves the reply


class Way(NamedTuple):
    lane: str
    hop: Peer | None  # None for the origin
    keep: Keep
    is_home: bool

    @property
    def stage(self) -> str:
        """How far along its way a request is. All that leave for the origin are equally far."""
        return self.lane if self.hop else ORIGIN

    @property
    def is_steered(self) -> bool:
        return self.lane not in (FREE, DIRECT, ORIGIN)


def may_wait_for(follower: str, leader: str) -> bool:
    """Whether a request in one stage may wait for a fetch in another.

    It may only if the fetch is at least as far along. So no two requests wait for each other, and a
    request that passes a node twice does not wait for itself.
    """
    ranks = {FREE: 0, DIRECT: 2, ORIGIN: 3}
    return follower == leader or ranks.get(follower, 1) < ranks.get(leader, 1)


class Steering:
    def __init__(self, site: Site) -> None:
        self._id = node_id(site.name)
        self._star = "*" if site.cache.amount else ""
        self._random = Random()

    def way(self, state: State, url: bytes, origin: Origin, arrived: str, trail: str) -> Way:
        if arrived == ORIGIN:
            return Way(ORIGIN, None, Keep.NO, is_home=False)
        home = self._home(state, url)
        lane = self._first_lane(state, url, origin, home) if arrived == FREE else arrived
        hop = state.links.next_hops.get(lane)
        if hop is None:
            hop = origin.next_hop
            lane = FREE if lane == FREE else DIRECT
        if self._has_looped(arrived, trail):
            hop = None
        is_home = home == self._id and lane == DIRECT and arrived in (FREE, self._id)
        keep = Keep.YES if is_home else _admission(state.reaction.admission, arrived, trail, lane)
        return Way(lane, hop, keep, is_home)

    def trail_onward(self, arrived: str, trail: str) -> str:
        """The last mark tells the next node to refuse a wrong secret by closing the connection."""
        return f"{trail},{self._id}-{arrived}{self._star}!"

    def crossing(self, delay_ms: float) -> str:
        """What this node adds to a reply's Forecache-Source."""
        return f"+{round(2000 * delay_ms)}{self._star}"

    def _has_looped(self, arrived: str, trail: str) -> bool:
        return self._id in trail and f"{self._id}-{arrived}" in re.findall(r"\w+-\w+", trail)

    def _home(self, state: State, url: bytes) -> str | None:
        reaction = state.reaction
        if not reaction.homes:
            return None
        name = name_of(url)
        covering = [homes for homes in reaction.homes if name.startswith(homes.prefix)]
        if not covering:
            return None
        buckets = max(covering, key=lambda homes: len(homes.prefix)).buckets
        if not buckets:
            return None
        return node_id(reaction.routers[buckets[names.digest(name) % len(buckets)]])

    def _first_lane(self, state: State, url: bytes, origin: Origin, home: str | None) -> str:
        """A request stays free while the ways to its home and to its origin are the same."""
        if choices := state.routes.get(url):
            return _choose(choices, self._random.random())
        if home == self._id:
            return DIRECT
        toward_home = state.links.next_hops.get(home or "")
        return home if home and toward_home not in (None, origin.next_hop) else FREE


def _choose(choices: Choices, draw: float) -> str:
    for target, probability in choices:
        draw -= probability
        if draw < 0:
            return node_id(target)
    return FREE


def _admission(strategy: str, arrived: str, trail: str, lane: str) -> Keep:
    """Whether a cache that is not the object's home keeps a copy."""
    if strategy == "lce" or (strategy == "edge" and arrived == FREE and "*" not in trail):
        return Keep.YES
    return Keep.BELOW if strategy == "lcd" and lane == FREE else Keep.NO
