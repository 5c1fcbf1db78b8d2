"""Deciding where a miss goes next, and whether this node keeps a copy of the reply.

Each request between nodes has a lane, which says how it is being routed. It starts in `free`,
heading for the origin. A node may steer it to another cache, and its lane is then that node's id.
After a miss there, its lane is `direct`, and it is not steered again. A request never returns to an
earlier lane. A fill may also use the lane `origin`, which skips all other nodes.

A request also has a trail, which lists the nodes that it has passed. Each entry has the node's id,
the lane in which the request arrived there, and a star if the node has a cache. The trail of a fill
starts with the letter "f".
"""

import re
from enum import StrEnum
from random import Random
from typing import NamedTuple

from forecache_agent.nginx.links import Origin, Peer
from forecache_agent.nginx.site import Site, node_id
from forecache_agent.nginx.state import Choices, NodePlan
from forecache_proto import names
from forecache_proto.urls import name_of

FREE = "free"
DIRECT = "direct"
ORIGIN = "origin"


class Keep(StrEnum):
    """Whether this node stores a reply."""

    YES = "yes"
    NO = "no"
    NEVER = "never"  # nor does any other node, so the request does not count as demand
    BELOW = "below"  # only if no cache lies between this one and whoever serves the reply


class Way(NamedTuple):
    """The next step of a miss, and whether its reply is stored here."""

    lane: str
    hop: Peer | None  # None for the origin
    keep: Keep
    is_home: bool  # whether the controller has hashed the object's name to this node

    @property
    def stage(self) -> str:
        """How far the request has got: its lane, or `origin` if it is being sent there.

        This differs from the fetch log's stage, which is the nginx location that handled it.
        """
        return self.lane if self.hop else ORIGIN

    @property
    def is_steered(self) -> bool:
        return self.lane not in (FREE, DIRECT, ORIGIN)


def may_wait_for(follower: str, leader: str) -> bool:
    """Return whether a request in the stage `follower` may wait for a fetch in `leader`.

    It may if the fetch is in the same stage or a later one. So no two requests wait for each other,
    and a request that passes a node twice does not wait for itself.
    """
    ranks = {FREE: 0, DIRECT: 2, ORIGIN: 3}
    return follower == leader or ranks.get(follower, 1) < ranks.get(leader, 1)


class Steering:
    """Applies the plan's routes and reactive strategy to each miss at one node."""

    def __init__(self, site: Site) -> None:
        self._id = node_id(site.name)
        self._star = "*" if site.cache.amount else ""
        self._random = Random()

    def way(self, state: NodePlan, url: bytes, origin: Origin, arrived: str, trail: str) -> Way:
        """Return the planned way of a miss that arrived in the lane `arrived` with this trail."""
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
        """Return the trail to send to the next node.

        The closing "!" tells that node to close the connection if our secret is wrong, instead of
        replying with an error. nginx then falls back to the origin.
        """
        return f"{trail},{self._id}-{arrived}{self._star}!"

    def crossing(self, delay_ms: float) -> str:
        """Return what this node appends to a reply's Forecache-Source for a link of this delay."""
        return f"+{round(2000 * delay_ms)}{self._star}"

    def _has_looped(self, arrived: str, trail: str) -> bool:
        return self._id in trail and f"{self._id}-{arrived}" in re.findall(r"\w+-\w+", trail)

    def _home(self, state: NodePlan, url: bytes) -> str | None:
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

    def _first_lane(self, state: NodePlan, url: bytes, origin: Origin, home: str | None) -> str:
        """Return the lane for a free request: by the routing map, or else toward its home.

        It stays free while the paths to its home and to its origin coincide.
        """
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
    """Return whether a cache that is not the object's home keeps a copy."""
    if strategy == "lce" or (strategy == "edge" and arrived == FREE and "*" not in trail):
        return Keep.YES
    return Keep.BELOW if strategy == "lcd" and lane == FREE else Keep.NO
