"""The choices that NFD's best-route and multicast strategies make, each in its version 5.

Both hold back a retransmission that comes too soon: for 10 ms at first, and twice as long after
each one that is sent on, up to 250 ms.
"""

from collections.abc import Sequence

from forecache_agent.faces.face import Face
from forecache_agent.tables.fib import NextHops
from forecache_agent.tables.pending_interests import Downstream, Pending
from forecache_agent.wire.link_protocol import BACKUP, FILL, Reason
from forecache_agent.wire.packets import LOCALHOP, SCOPES

_FIRST_SUPPRESSION_S, _LONGEST_SUPPRESSION_S = 0.01, 0.25


def _suppression_s(retransmissions: int) -> float:
    return min(_FIRST_SUPPRESSION_S * (1 << min(retransmissions, 8)), _LONGEST_SUPPRESSION_S)


def is_suppressed(entry: Pending, joining: Downstream, is_repeat: bool, now: float) -> bool:
    """Under best route, whether another Interest for a pending entry should only wait.

    Unlike NFD, it lets one through that will long outlive the Interest upstream. And before another
    consumer's Interest follows one to a neighbouring agent, it waits the longest interval: a round
    trip there takes more than the first, and each copy would be load on an origin.
    """
    if not entry.is_awaited(now):
        return False
    face, latest = max(entry.upstreams.items(), key=lambda pair: pair[1].sent)
    if latest.expires < (now + joining.expires) / 2:
        return False
    if face.is_link and not is_repeat:
        return now - latest.sent < _LONGEST_SUPPRESSION_S
    return now - latest.sent < _suppression_s(entry.retransmissions)


def best_route(entry: Pending, faces: Sequence[Face], now: float) -> Face:
    """The cheapest next hop. A retransmission takes one not yet tried, or else the least recent."""
    if not entry.upstreams or not entry.is_awaited(now):
        return faces[0]
    for face in faces:
        if face not in entry.upstreams or entry.upstreams[face].expires <= now:
            return face
    return min(faces, key=lambda face: entry.upstreams[face].sent)


def round_silence(next_hops: NextHops, lane: bytes) -> tuple[Sequence[Face], bytes]:
    """The usual next hops, or else that of the first backup tree that is not silent, and its lane.

    An Interest on a tree keeps to it, or moves to a later one, so it cannot loop. With none left it
    goes to a silent neighbour: a Nack would make its consumer give up before routes have changed.
    """
    faces, backups = next_hops.faces, next_hops.backups
    is_on_tree = lane.startswith(BACKUP)
    if (
        not backups
        or lane.startswith(FILL)
        or (faces and not faces[0].is_silent and not is_on_tree)
    ):
        return faces, lane
    first = lane[-1] if is_on_tree else 0
    later = [
        (face, BACKUP + bytes([tree]))
        for tree, face in enumerate(backups[:256])
        if face and tree >= first
    ]
    for face, tree_lane in later:
        if not face.is_silent:
            return (face,), tree_lane
    return ((later[0][0],), later[0][1]) if later and is_on_tree else (faces, lane)


def multicast(entry: Pending, faces: Sequence[Face], now: float) -> list[Face]:
    """Every next hop that has not just been sent the Interest."""
    return [
        face
        for face in faces
        if (upstream := entry.upstreams.get(face)) is None
        or now - upstream.sent >= _suppression_s(upstream.retransmissions)
    ]


def after_nack(entry: Pending) -> tuple[list[Face], int]:
    """Under best route: the downstreams to give up on now, and the least severe reason.

    An upstream that is also a downstream would wait for us while we wait for it, so it is told.
    """
    awaited = [face for face, upstream in entry.upstreams.items() if upstream.nack is None]
    reason = min((up.nack for up in entry.upstreams.values() if up.nack), default=Reason.NONE)
    if not awaited:
        return list(entry.downstreams), reason
    return awaited if len(awaited) == 1 and awaited[0] in entry.downstreams else [], reason


def is_looping(entry: Pending, ingress: Face, nonce: bytes) -> bool:
    """A nonce that the entry has seen is a loop, unless it last came from this same face."""
    earlier = entry.downstreams.get(ingress)
    if not nonce or (earlier and earlier.interest.nonce == nonce):
        return False
    return any(down.interest.nonce == nonce for down in entry.downstreams.values()) or any(
        upstream.nonce == nonce for upstream in entry.upstreams.values()
    )


def eligible(faces: Sequence[Face], entry: Pending, ingress: Face, lane: bytes) -> Sequence[Face]:
    """An Interest keeps to its scope, and goes back over a link only in another lane."""
    if ingress in faces and (lane == entry.lane or not ingress.is_link):
        faces = [face for face in faces if face is not ingress]
    name = entry.interest.name.wire
    if name.startswith(SCOPES) and not (name.startswith(LOCALHOP) and ingress.is_local):
        faces = [face for face in faces if face.is_local]
    return faces
