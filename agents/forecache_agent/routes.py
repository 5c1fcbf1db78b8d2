"""Where an Interest goes next: by prefix, toward a router, or as a routing map steers it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from forecache_agent.face import Face
from forecache_agent.link import FREE
from forecache_agent.packets import Interest

MAX_REGISTRATIONS = 10_000

Choices = Sequence[tuple[bytes, float]]
"""Lanes to steer a request into, each with its probability."""


@dataclass
class Routes:
    # Prefixes that programs registered, or that flags gave, with each face's cost.
    _registered: dict[bytes, dict[Face, int]] = field(default_factory=dict)
    # Prefixes from the controller. None ends the search: at an origin, or with no way to it.
    _planned: Mapping[bytes, Face | None] = field(default_factory=dict)
    _lengths: list[int] = field(default_factory=list)  # of all prefixes, longest first
    next_hops: Mapping[bytes, Face] = field(default_factory=dict)  # by steered lane
    steering: dict[bytes, Choices] = field(default_factory=dict)  # by object

    def register(self, prefix: bytes, face: Face, cost: int = 0) -> bool:
        if prefix not in self._registered and len(self._registered) >= MAX_REGISTRATIONS:
            return False
        self._registered.setdefault(prefix, {})[face] = cost
        self._lengths = sorted({*self._lengths, len(prefix)}, reverse=True)
        return True

    def unregister(self, prefix: bytes, face: Face) -> None:
        faces = self._registered.get(prefix, {})
        if faces.pop(face, None) is not None and not faces:
            del self._registered[prefix]

    def forget(self, face: Face) -> None:
        for prefix in [prefix for prefix, faces in self._registered.items() if face in faces]:
            self.unregister(prefix, face)

    def plan(self, prefixes: Mapping[bytes, Face | None], next_hops: Mapping[bytes, Face]) -> None:
        self._planned, self.next_hops = prefixes, next_hops
        self._lengths = sorted(set(map(len, [*self._registered, *prefixes])), reverse=True)

    def toward_origin(self, interest: Interest, came_from: Face | None) -> Face | None:
        for hint in interest.hints:
            if face := self._longest_match(hint, came_from):
                return face
        return self._longest_match(interest.name.wire, came_from)

    def _longest_match(self, name: bytes, came_from: Face | None) -> Face | None:
        # Prefixes are whole components, so bytes that equal one end on a component's edge.
        for length in self._lengths:
            if length <= len(name):
                prefix = name[:length]
                faces = self._registered.get(prefix, {})
                if usable := [face for face in reversed(faces) if face is not came_from]:
                    return min(usable, key=faces.__getitem__)
                if prefix in self._planned:
                    return self._planned[prefix]
        return None


def choose(choices: Choices, draw: float) -> bytes:
    """The lane that a uniform draw picks. What the choices leave over stays free."""
    for lane, probability in choices:
        if (draw := draw - probability) < 0:
            return lane
    return FREE
