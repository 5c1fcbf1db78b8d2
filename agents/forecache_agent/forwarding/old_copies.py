"""Keeping purged content from coming back through a neighbour, or from a fetch under way.

While a purge is unsettled, an Interest for a name that it covers needs that purge: only content
that is known to be newer may answer it. The rules are these:

- Between agents, an Interest carries the number of the purge that it needs, as its PitToken.
- A router whose own purge number is lower does not answer from its cache, and passes the number on.
- An Interest is not aggregated with one that needs a lower number, since that was sent too early.
- The Data carries the highest purge number for which it is known not to be an old copy.
- Data that may be an old copy is never cached, and satisfies no Interest that came later.

An agent from before purges existed echoes the PitToken, but adds no number to the Data. A request
that was steered through such an agent falls back to the origin. If the agent lies on the way to the
origin, nothing better can be had, so its answer is delivered but not cached.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from forecache_agent.faces.face import Face
from forecache_agent.purges import Purge, PurgeLog
from forecache_agent.tables.pending_interests import Pending
from forecache_agent.wire.link_protocol import STEERED, Frame, purge_in_token
from forecache_agent.wire.packets import SCOPES, Data, Interest, Name
from forecache_proto import names


class Verdict(NamedTuple):
    """What is known about the age of a Data packet that has just arrived."""

    asked_for_purge: int  # the `needed_purge` of the Interest that it answers
    is_newer_than: int  # It is not an old copy for any purge up to this number.
    may_be_old: bool  # whether it may be an old copy for a purge that this router knows of

    def satisfies(self, entry: Pending) -> bool:
        """Return whether the Data may be delivered to a pending entry that it matches."""
        if entry.needed_purge <= self.is_newer_than:
            return True
        is_own_answer = self.asked_for_purge >= entry.needed_purge
        return is_own_answer and not entry.upstream_lane.startswith(STEERED)


def needed_by(interest: Interest, log: PurgeLog, now: float) -> int:
    """Return the latest unsettled purge that could cover an Interest's answer, or 0."""
    if interest.can_be_prefix and log.newest > log.settled(now):
        return log.newest  # The answer's name is not known yet.
    return _unsettled_purge_of(interest.name, log, now)


def judge(
    data: Data, frame: Frame, face: Face, asked: Sequence[Pending], log: PurgeLog, now: float
) -> Verdict:
    """Decide whether Data may be an old copy. `asked` has the entries that it could answer."""
    if face.is_link:
        asked_for_purge = purge_in_token(frame.token)
        is_newer_than = frame.purge_number
    else:
        # A producer does not say which Interest it answers, so assume that it is the earliest.
        asked_for_purge = min(entry.needed_purge for entry in asked)
        is_newer_than = asked_for_purge
    if is_newer_than < _unsettled_purge_of(data.name, log, now):
        return Verdict(asked_for_purge, is_newer_than, may_be_old=True)
    return Verdict(asked_for_purge, max(is_newer_than, log.newest), may_be_old=False)


def covers(purge: Purge, name: Name) -> bool:
    """Return whether a purge applies to the packet with this name."""
    return name.wire.startswith(purge.name) if purge.is_prefix else purge.name in _objects_of(name)


def _unsettled_purge_of(name: Name, log: PurgeLog, now: float) -> int:
    if now >= log.all_settled_at or name.wire.startswith(SCOPES):
        return 0
    number = log.covering(_objects_of(name), _prefixes_of(name))
    return number if number > log.settled(now) else 0


def _objects_of(name: Name) -> tuple[bytes, ...]:
    """Return the names by which a purge of one object covers a packet."""
    return name.wire, name.base, name.key, name.key.removesuffix(names.METADATA)


def _prefixes_of(name: Name) -> Iterator[bytes]:
    """Yield a name's prefixes. As a generator, this costs nothing if no prefix has been purged."""
    yield from names.prefixes(name.wire)
