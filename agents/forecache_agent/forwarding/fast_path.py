"""A short cut for the commonest packet: a plain Interest from a consumer, for Data that is held.

It does just what the forwarder's pipelines would, and a test holds it to that.
"""

from forecache_agent.faces.face import Face
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.wire.packets import INTEREST, NAME, PLAIN_FIELDS


def serve_hits(
    forwarder: Forwarder, face: Face, wire: bytes, at: int, replies: list[bytes], limit: int
) -> int:
    """Answer such Interests from `at` on, up to a limit. Returns where the next frame starts."""
    # Where this frame is no hit, as in a run of Data or of misses, setting up would be wasted.
    if face.is_link or at + 4 > len(wire) or wire[at] != INTEREST:
        return at
    if wire[at + 4 : at + 4 + wire[at + 3]] not in forwarder.store.packets:
        return at
    sketch, now, size = forwarder.sketch, forwarder.clock(), len(wire)
    held, pending = forwarder.store.packets.get, forwarder.pending.by_name
    tail = PLAIN_FIELDS.fullmatch
    counted, touch, discoveries = sketch.rows.get, forwarder.store.eviction.touch, face.discoveries
    dead_nonces = forwarder.dead_nonces if forwarder.dead_nonces.expiries else None
    reply, requests, content_bytes = replies.append, 0, 0
    start, earlier_replies = at, len(replies)
    for _ in range(limit):
        if at + 4 > size or wire[at] != INTEREST or wire[at + 2] != NAME:
            break
        length, name_end = wire[at + 1], at + 4 + wire[at + 3]
        end, name = at + 2 + length, wire[at + 4 : name_end]
        stored = held(name)
        if stored is None or length > 252 or end > size or name_end > end or not name:
            break
        flags = tail(wire, name_end, end)
        if flags is None or not stored.is_content or name in pending:
            break
        if flags[2] and now >= stored.fresh_until:
            break
        if dead_nonces and dead_nonces.has(name, flags[3], now):
            break
        data = stored.data
        base, segment = data.name.base, data.name.segment
        if discoveries and base in discoveries:
            break
        if segment:
            sketch.row(base).measure(data)
        else:
            requests += 1
            if stored.entry.reactive:
                stored.entry.hits += 1
                touch(stored.entry.name)
            row = counted(base)
            if row is None or segment is not None or flags[2] or row.hints:
                row = sketch.add(base, now)
                row.measure(data)
                row.hints, row.must_be_fresh = (), row.must_be_fresh or bool(flags[2])
            else:
                row.requests += 1
                row.last_at = now
        content_bytes += data.content_bytes
        reply(data.wire)
        at = end
    counters, served = forwarder.counters, len(replies) - earlier_replies
    forwarder.outcomes.store_hits += served
    face.traffic.in_interests += served
    face.traffic.out_data += served
    face.received_bytes += at - start
    counters.delivered_bytes += content_bytes
    counters.hit_bytes += content_bytes
    if requests:
        counters.requests += requests
        counters.hits += requests
        counters.cache_lookups += requests
        counters.cache_hits += requests
    return at
