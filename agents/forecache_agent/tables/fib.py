"""The forwarding table, which gives the next hops for an Interest.

The table is computed from two sources: this router's RIB, and the routes from the controller. The
network file declares origins, each with a prefix. A name under such a prefix goes to that origin,
whatever programs register elsewhere. Any other name goes to the longest matching prefix that a
program has registered on any node.

The table also holds the controller's routing map, which steers the requests for some objects to
other caches.
"""

from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field

from forecache_agent.faces.face import Face
from forecache_agent.tables.rib import Rib, Route
from forecache_agent.wire.packets import Interest
from forecache_proto import names
from forecache_proto.limits import MAX_STRATEGY_CHOICES

Choices = Sequence[tuple[bytes, float]]
"""Lanes to steer a request into, each with its probability."""
Backups = tuple[Face | None, ...]
"""The next hop in each backup tree, or None where a tree does not reach this router.

The controller computes these trees toward each origin, for use when a link fails.
"""


@dataclass(frozen=True, slots=True)
class NextHops:
    """Where the Interests under one prefix may be sent."""

    faces: tuple[Face, ...] = ()  # the best first
    multicast: bool = False
    # True if this node is the prefix's origin, and no local program has registered a longer prefix.
    ends_here: bool = False
    backups: Backups = ()


@dataclass(frozen=True)
class Registered:
    """The controller's routes to the prefixes that programs have registered on any node."""

    faces: Mapping[bytes, tuple[Face, ...]] = field(default_factory=dict)
    multicast: Mapping[bytes, bool] = field(default_factory=dict)  # the strategy of each prefix


_NOWHERE = NextHops()


class Routes:
    """The forwarding table, with the sources from which it is computed."""

    def __init__(self) -> None:
        self.rib = Rib(self._changed)
        self.multicast: dict[bytes, bool] = {}  # local choices; False means best route
        self.watchers: list[Callable[[], None]] = []  # called after each change
        self.next_hops: Mapping[bytes, Face] = {}  # toward each router, by its steered lane
        self.steering: dict[bytes, Choices] = {}  # the routing map, by the object's name
        self.planned: Mapping[bytes, tuple[Face, ...]] = {}  # the controller's routes, by prefix
        self._origins: Mapping[bytes, Face | None] = {}  # toward each origin, by its prefix
        self._own: Collection[bytes] = ()  # the prefixes whose origin is this node
        self._registered = Registered()
        self._backups: Mapping[bytes, Backups] = {}
        # Every known prefix, with its next hops, or None until those are first needed.
        self._table: dict[bytes, NextHops | None] = {}
        # The distinct lengths of those prefixes, longest first, or None if the table is outdated.
        self._lengths: list[int] | None = []

    def register(self, prefix: bytes, face: Face, cost: int = 0) -> bool:
        return self.rib.add(prefix, Route(face, cost=cost))

    def choose_strategy(self, prefix: bytes, multicast: bool | None) -> bool:
        """Set a prefix's forwarding strategy, and return False if the table is full.

        None makes the prefix inherit its parent's strategy.
        """
        if multicast is None:
            self.multicast.pop(prefix, None)
        elif prefix in self.multicast or len(self.multicast) < MAX_STRATEGY_CHOICES:
            self.multicast[prefix] = multicast
        else:
            return False
        self._changed()
        return True

    def plan(
        self,
        origins: Mapping[bytes, Face | None],
        next_hops: Mapping[bytes, Face],
        unreachable: Collection[bytes] = (),
        registered: Registered | None = None,
        backups: Mapping[bytes, Backups] | None = None,
    ) -> None:
        """Replace the controller's routes.

        `origins` has the face toward each origin's prefix. None means that this node is the origin,
        unless the prefix is in `unreachable`. `next_hops` has the face toward each other router.
        """
        self._origins = origins
        self.next_hops = next_hops
        self._own = {p for p, face in origins.items() if not face and p not in unreachable}
        self._registered = registered or Registered()
        self._backups = backups or {}
        self.planned = {prefix: (face,) for prefix, face in origins.items() if face} | {
            prefix: faces for prefix, faces in self._registered.faces.items() if faces
        }
        self._changed()

    def strategies(self) -> dict[bytes, bool]:
        """Return whether each prefix is multicast. The controller's choices override local ones."""
        return {b"": False, **self.multicast, **self._registered.multicast}

    def held_elsewhere(self, name: bytes) -> bytes | None:
        """Return the prefix of a name's origin if that is another node, and otherwise None."""
        origin = _longest(names.prefixes(name), self._origins)
        return None if origin in self._own else origin

    def could_poison_cache(self, interest: Interest) -> bool:
        """Return whether an Interest's name is under a declared origin, but its hint is not.

        Such a forwarding hint can lead to any program that has registered it. The answer must not
        be cached, or that program could replace the origin's content.
        """
        hint = next((hint for hint in interest.hints if self.longest_match(hint).faces), None)
        if hint is None or _longest(names.prefixes(hint), self._origins) is not None:
            return False
        return _longest(names.prefixes(interest.name.wire), self._origins) is not None

    def lookup(self, interest: Interest) -> NextHops:
        """Return the next hops of an Interest's first routable hint, or else those of its name."""
        for hint in interest.hints:
            hinted = self.longest_match(hint)
            if hinted.ends_here:  # The hint has led to its producer's region, so the name applies.
                return NextHops(self._in_region(interest.name.wire, hinted.faces))
            if hinted.faces or hinted.backups:
                return hinted
        return self.longest_match(interest.name.wire)

    def longest_match(self, name: bytes) -> NextHops:
        """Return the next hops of the longest known prefix of a name."""
        if self._lengths is None:
            sources = self.rib.entries, self._origins, self._registered.faces, self.strategies()
            self._table = {prefix: None for source in sources for prefix in source}
            self._lengths = sorted(set(map(len, self._table)), reverse=True)
        table = self._table
        # Comparing bytes is enough. A prefix consists of whole components, so it can match only up
        # to the end of one of the name's components.
        for length in self._lengths:
            if (prefix := name[:length]) in table:
                if (found := table[prefix]) is None:
                    found = table[prefix] = self._compute_next_hops(prefix)
                return found
        return _NOWHERE

    def _compute_next_hops(self, prefix: bytes) -> NextHops:
        """Combine the origins, the RIB and other nodes' registrations for one prefix."""
        ancestors = names.prefixes(prefix)
        origin = _longest(ancestors, self._origins)
        if origin is not None and origin not in self._own:
            if configured := self._configured(ancestors, origin):
                return NextHops(configured)
            toward = (face,) if (face := self._origins[origin]) else ()
            return NextHops(toward, backups=self._backups.get(origin, ()))
        local = _longest(ancestors, self.rib.entries)
        faces = tuple(self.rib.next_hops(prefix))
        choices = self.strategies()
        multicast = choices[_longest(ancestors, choices) or b""]
        if origin is not None:
            return NextHops(faces, multicast, ends_here=len(local or b"") <= len(origin))
        if (remote := _longest(ancestors, self._registered.faces)) is not None:
            if not multicast and (local is None or len(local) < len(remote)):
                faces = ()
            backups = () if faces else self._backups.get(remote, ())
            return NextHops(faces + self._registered.faces[remote], multicast, backups=backups)
        return NextHops(faces, multicast)

    def _configured(self, ancestors: list[bytes], origin: bytes) -> tuple[Face, ...]:
        """Return the faces of the `--route` flags that override the way to an origin.

        No other local route may take an origin's names elsewhere.
        """
        for prefix in ancestors[: ancestors.index(origin) + 1]:
            routes = self.rib.entries.get(prefix, {}).values()
            if configured := tuple(route.face for route in routes if route.configured):
                return configured
        return ()

    def _in_region(self, name: bytes, by_hint: tuple[Face, ...]) -> tuple[Face, ...]:
        """Return the faces that registered a name, followed by those that registered its hint."""
        by_name = (
            self.rib.next_hops(name) if _longest(names.prefixes(name), self.rib.entries) else ()
        )
        return tuple(dict.fromkeys((*by_name, *by_hint)))

    def _changed(self) -> None:
        self._lengths = None
        for watcher in self.watchers:
            watcher()


def _longest(ancestors: list[bytes], table: Container[bytes]) -> bytes | None:
    """Return the first of a name's prefixes, given longest first, that is in a table."""
    return next((prefix for prefix in ancestors if prefix in table), None)
