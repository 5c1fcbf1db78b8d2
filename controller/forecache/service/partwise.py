"""Sending a router's state in parts, so that one rejected part does not hold up the others."""

from dataclasses import replace
from typing import Any

from forecache.control.directives import Directive, RouterState, Sync

_PARTS = {
    "wiring": ("wiring",),
    "reaction": ("reaction",),
    "pins": ("pins", "fetches"),
    "routes": ("routes",),
}
"""The fields of a RouterState that make up each part, with the most urgent part first."""


class PartwiseSync:
    """Brings one agent to its wanted state, except for the parts of that state that it rejects.

    An agent applies all of a directive or none of it. So when it rejects one, the parts are sent
    one at a time to find out which is at fault. That part is left as the agent has it until the
    plan changes it, and the other parts go on being updated. This needs nothing new of the agent,
    so it works with every release.
    """

    def __init__(self) -> None:
        self.wanted = RouterState()
        self.release = False
        """Whether the agent may drop the objects that were unpinned, which it serves until then."""
        self._sync = Sync()
        self._rejected: dict[str, dict[str, Any]] = {}  # each part's fields, as they were refused
        self._one_at_a_time = False
        self._in_flight: tuple[int, RouterState] | None = None  # with the directive's version

    @property
    def version(self) -> int:
        """The version of the last directive that the agent acknowledged."""
        return self._sync.version

    @property
    def running(self) -> RouterState:
        """The state that the agent last acknowledged."""
        return self._sync.running

    @property
    def rejected_parts(self) -> list[str]:
        """The parts of the wanted state that the agent has rejected."""
        return [part for part, old in self._rejected.items() if old == _fields(self.wanted, part)]

    @property
    def settled(self) -> bool:
        """Whether the agent runs all of the wanted state."""
        return self._retargeted().settled and not self.rejected_parts

    @property
    def stuck(self) -> bool:
        """Whether the agent lacks some of the wanted state, and nothing more can be sent."""
        sync = self._retargeted()
        return sync.stuck or (sync.settled and bool(self.rejected_parts))

    def connected(self, version: int) -> None:
        """Start afresh with an agent that runs this directive version, or 0 if it runs none."""
        self._sync.connected(version)
        self._rejected.clear()
        self._one_at_a_time = False
        self._in_flight = None

    def retry(self) -> None:
        """Allow a state to be sent again that was rejected for a temporary cause."""
        self._sync.retry()

    def next_directive(self) -> Directive | None:
        """Return the directive to send now, or None if there is nothing to send yet."""
        sync = self._retargeted()
        if directive := sync.next_directive():
            self._in_flight = directive.version, sync.wanted
        return directive

    def acked(self, version: int) -> None:
        self._sync.acked(version)

    def nacked(self, version: int, running_version: int, passing: bool = False) -> None:
        """Record that the agent rejected a directive, and work out which part is at fault.

        `passing` means that the cause is temporary, such as a full disk. No part is blamed then.
        """
        if self._in_flight is None or self._in_flight[0] != version:
            return
        sent = self._sync.wanted = self._in_flight[1]
        self._sync.nacked(version, running_version)
        self._in_flight = None
        # If the agent merely ran another version than we thought, it gets its whole state next.
        was_version_mismatch = not self._sync.stuck
        if passing or was_version_mismatch:
            return
        changed = self._changed_parts(sent)
        if len(changed) == 1:
            self._rejected[changed[0]] = _fields(sent, changed[0])
        elif changed:
            self._one_at_a_time = True

    def _retargeted(self) -> Sync:
        """Set the inner Sync's goal to the next state that the agent may accept, and return it."""
        target = self.wanted
        held_back = self.rejected_parts
        if self._one_at_a_time:
            later = [part for part in self._changed_parts(target) if part not in held_back][1:]
            held_back += later
            self._one_at_a_time = bool(later)
        for part in held_back:
            target = replace(target, **_fields(self.running, part))
        self._sync.wanted = target
        # Release only with the last part, since an object that is unpinned may be pinned again.
        self._sync.release = self.release and not self._one_at_a_time
        return self._sync

    def _changed_parts(self, state: RouterState) -> list[str]:
        return [part for part in _PARTS if _fields(state, part) != _fields(self.running, part)]


def _fields(state: RouterState, part: str) -> dict[str, Any]:
    return {name: getattr(state, name) for name in _PARTS[part]}
