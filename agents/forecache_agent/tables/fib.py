"""Where an Interest goes next: by prefix, toward a router, or as a routing map steers it.

The forwarding table is worked out from two sources, this router's own RIB and the controller's
wiring. The names under a declared origin's prefix go to that origin, whatever programs register
elsewhere. All other names go to the longest prefix that a program has registered on any node.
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
"""The next hop in each backup tree."""


@dataclass(frozen=True, slots=True)
class NextHops:
    faces: tuple[Face, ...] = ()  # the best first
    multicast: bool = False
    # Whether this node is the prefix's origin, and no program here has a longer prefix.
    ends_here: bool = False
    backups: Backups = ()


@dataclass(frozen=True)
class Registered:
    """What programs on all nodes have registered, as the controller routes it from here."""

    faces: Mapping[bytes, tuple[Face, ...]] = field(default_factory=dict)
    multicast: Mapping[bytes, bool] = field(default_factory=dict)  # their strategy choices


_NOWHERE = NextHops()


class Routes:
    def __init__(self) -> None:
        self.rib = Rib(self._changed)
        self.multicast: dict[bytes, bool] = {}  # This router's strategy choices; False: best route.
        self.watchers: list[Callable[[], None]] = []  # called after each change
        self.next_hops: Mapping[bytes, Face] = {}  # by steered lane
        self.steering: dict[bytes, Choices] = {}  # by object
        self.planned: Mapping[bytes, tuple[Face, ...]] = {}  # the controller's routes
        self._origins: Mapping[bytes, Face | None] = {}
        self._own: Collection[bytes] = ()
        self._registered = Registered()
        self._backups: Mapping[bytes, Backups] = {}
        # Every prefix that is known. Its next hops are worked out when they are first needed.
        self._table: dict[bytes, NextHops | None] = {}
        self._lengths: list[int] | None = []  # of those prefixes, longest first; None if outdated

    def register(self, prefix: bytes, face: Face, cost: int = 0) -> bool:
        return self.rib.add(prefix, Route(face, cost=cost))

    def choose_strategy(self, prefix: bytes, multicast: bool | None) -> bool:
        """With None, the prefix inherits its strategy again. False if the table is full."""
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
        """Take the controller's routes. A prefix with no face is this node's, or `unreachable`."""
        self._origins, self.next_hops = origins, next_hops
        self._own = {p for p, face in origins.items() if not face and p not in unreachable}
        self._registered, self._backups = registered or Registered(), backups or {}
        self.planned = {prefix: (face,) for prefix, face in origins.items() if face} | {
            prefix: faces for prefix, faces in self._registered.faces.items() if faces
        }
        self._changed()

    def strategies(self) -> dict[bytes, bool]:
        """Whether each prefix is multicast. The network's choices come before this router's."""
        return {b"": False, **self.multicast, **self._registered.multicast}

    def held_elsewhere(self, name: bytes) -> bytes | None:
        """The prefix of the origin that holds a name, if that is another node."""
        origin = _longest(names.prefixes(name), self._origins)
        return None if origin in self._own else origin

    def leads_astray(self, interest: Interest) -> bool:
        """Whether a hint takes the name of a declared origin to a prefix that is no origin's."""
        hint = next((hint for hint in interest.hints if self.longest_match(hint).faces), None)
        if hint is None or _longest(names.prefixes(hint), self._origins) is not None:
            return False
        return _longest(names.prefixes(interest.name.wire), self._origins) is not None

    def lookup(self, interest: Interest) -> NextHops:
        for hint in interest.hints:
            hinted = self.longest_match(hint)
            if hinted.ends_here:  # The producer's region: here the name counts too.
                return NextHops(self._in_region(interest.name.wire, hinted.faces))
            if hinted.faces or hinted.backups:
                return hinted
        return self.longest_match(interest.name.wire)

    def longest_match(self, name: bytes) -> NextHops:
        if self._lengths is None:
            sources = self.rib.entries, self._origins, self._registered.faces, self.strategies()
            self._table = {prefix: None for source in sources for prefix in source}
            self._lengths = sorted(set(map(len, self._table)), reverse=True)
        table = self._table
        # Prefixes are whole components, so bytes that equal one end on a component's edge.
        for length in self._lengths:
            if (prefix := name[:length]) in table:
                if (found := table[prefix]) is None:
                    found = table[prefix] = self._work_out(prefix)
                return found
        return _NOWHERE

    def _work_out(self, prefix: bytes) -> NextHops:
        ancestors = names.prefixes(prefix)
        origin = _longest(ancestors, self._origins)
        if origin is not None and origin not in self._own:
            if configured := self._configured(ancestors, origin):
                return NextHops(configured)
            toward = (face,) if (face := self._origins[origin]) else ()
            return NextHops(toward, backups=self._backups.get(origin, ()))
        local, faces = _longest(ancestors, self.rib.entries), tuple(self.rib.next_hops(prefix))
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
        """Only the operator's own routes may lead an origin's names elsewhere."""
        for prefix in ancestors[: ancestors.index(origin) + 1]:
            routes = self.rib.entries.get(prefix, {}).values()
            if configured := tuple(route.face for route in routes if route.configured):
                return configured
        return ()

    def _in_region(self, name: bytes, by_hint: tuple[Face, ...]) -> tuple[Face, ...]:
        """The programs that registered the name, and then those that registered the hint."""
        by_name = (
            self.rib.next_hops(name) if _longest(names.prefixes(name), self.rib.entries) else ()
        )
        return tuple(dict.fromkeys((*by_name, *by_hint)))

    def _changed(self) -> None:
        self._lengths = None
        for watcher in self.watchers:
            watcher()


def _longest(ancestors: list[bytes], table: Container[bytes]) -> bytes | None:
    return next((prefix for prefix in ancestors if prefix in table), None)
