"""The decisions of NFD's best-route and multicast strategies, each as in its version 5.

Both suppress a retransmission that comes too soon after the last Interest. The interval starts at
10 ms, and doubles with each retransmission that is forwarded, up to 250 ms.
"""

from collections.abc import Sequence

from forecache_agent.faces.face import Face
from forecache_agent.tables.fib import NextHops
from forecache_agent.tables.pending_interests import Downstream, Pending
from forecache_agent.wire.link_protocol import BACKUP, FILL, Reason
from forecache_agent.wire.packets import LOCALHOP, SCOPES

_FIRST_SUPPRESSION_S = 0.01
_LONGEST_SUPPRESSION_S = 0.25


def _suppression_s(retransmissions: int) -> float:
    return min(_FIRST_SUPPRESSION_S * (1 << min(retransmissions, 8)), _LONGEST_SUPPRESSION_S)


def is_suppressed(entry: Pending, joining: Downstream, is_repeat: bool, now: float) -> bool:
    """Return whether best route should aggregate an Interest without forwarding it.

    This differs from NFD in two ways. An Interest is forwarded if it will long outlive the one that
    was sent upstream. And if the upstream is another agent, a second consumer's Interest is
    suppressed for the longest interval, because the round trip usually exceeds the shortest one,
    and each duplicate would add load on an origin.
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
    """Return the cheapest next hop, or for a retransmission the least recently tried."""
    if not entry.upstreams or not entry.is_awaited(now):
        return faces[0]
    for face in faces:
        if face not in entry.upstreams or entry.upstreams[face].expires <= now:
            return face
    return min(faces, key=lambda face: entry.upstreams[face].sent)


def avoid_failed_links(next_hops: NextHops, lane: bytes) -> tuple[Sequence[Face], bytes]:
    """Return the faces and the lane for an Interest, avoiding links that have failed.

    These are the usual next hops if their link works, and otherwise the first backup tree whose
    link works. An Interest on a tree stays on it or moves to a later tree, so it cannot loop. If
    every tree has failed, it is sent over a failed link anyway, because a Nack would make its
    consumer give up before the controller has changed the routes.
    """
    faces = next_hops.faces
    backups = next_hops.backups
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
    """Return the faces that have not been sent the Interest within the suppression interval."""
    return [
        face
        for face in faces
        if (upstream := entry.upstreams.get(face)) is None
        or now - upstream.sent >= _suppression_s(upstream.retransmissions)
    ]


def after_nack(entry: Pending) -> tuple[list[Face], int]:
    """Return the downstreams that best route should now send a Nack, and the reason to give.

    All of them get one once every upstream has sent a Nack, with the least severe of the reasons.
    If the only upstream left is also a downstream, it gets one too, since each router would
    otherwise wait for the other.
    """
    awaited = [face for face, upstream in entry.upstreams.items() if upstream.nack is None]
    reason = min((up.nack for up in entry.upstreams.values() if up.nack), default=Reason.NONE)
    if not awaited:
        return list(entry.downstreams), reason
    return awaited if len(awaited) == 1 and awaited[0] in entry.downstreams else [], reason


def is_looping(entry: Pending, ingress: Face, nonce: bytes) -> bool:
    """Return whether an entry has seen this nonce, other than as this face's retransmission."""
    earlier = entry.downstreams.get(ingress)
    if not nonce or (earlier and earlier.interest.nonce == nonce):
        return False
    return any(down.interest.nonce == nonce for down in entry.downstreams.values()) or any(
        upstream.nonce == nonce for upstream in entry.upstreams.values()
    )


def eligible(faces: Sequence[Face], entry: Pending, ingress: Face, lane: bytes) -> Sequence[Face]:
    """Return the faces on which an Interest may be sent.

    It must stay within its scope. It may not leave on the face that it came from, except over a
    link and in a different lane.
    """
    if ingress in faces and (lane == entry.lane or not ingress.is_link):
        faces = [face for face in faces if face is not ingress]
    name = entry.interest.name.wire
    if name.startswith(SCOPES) and not (name.startswith(LOCALHOP) and ingress.is_local):
        faces = [face for face in faces if face.is_local]
    return faces
