"""A short cut for the commonest packet: a plain Interest from a consumer, for Data that is held.

It does just what the forwarder's pipelines would, and a test holds it to that.
"""

import re

from forecache_agent.face import Face, Kind
from forecache_agent.forwarder import Forwarder
from forecache_agent.packets import INTEREST, NAME

# What may follow the name: CanBePrefix, MustBeFresh, Nonce, InterestLifetime and HopLimit.
_TAIL = re.compile(
    rb"(\x21\x00)?(\x12\x00)?(?:\x0a\x04....)?"
    rb"(?:\x0c(?:\x02..|\x01.|\x04....))?(?:\x22\x01[^\x00])?",
    re.DOTALL,
)


def serve_hits(
    forwarder: Forwarder, face: Face, wire: bytes, at: int, replies: list[bytes], limit: int
) -> int:
    """Answer such Interests from `at` on, up to a limit. Returns where the next frame starts."""
    if face.kind is Kind.LINK:
        return at
    sketch, now, size = forwarder.sketch, forwarder.clock(), len(wire)
    held, pending, tail = forwarder.store.packets.get, forwarder.pending.by_name, _TAIL.fullmatch
    counts, last_at, touch = sketch.counts, sketch.last_at, forwarder.store.eviction.touch
    reply, discovered, requests, content_bytes = replies.append, face.discovered, 0, 0
    for _ in range(limit):
        if at + 4 > size or wire[at] != INTEREST or wire[at + 2] != NAME:
            break
        length, name_end = wire[at + 1], at + 4 + wire[at + 3]
        end, name = at + 2 + length, wire[at + 4 : name_end]
        stored = held(name)
        if stored is None or length > 252 or end > size or name_end > end or not name:
            break
        flags = tail(wire, name_end, end)
        if flags is None or stored.scoped or name in pending:
            break
        if flags[2] and now >= stored.fresh_until:
            break
        data, entry = stored.data, stored.entry
        key, segment = entry.key, data.name.segment
        if not segment:
            if entry.reactive:
                touch(key)
            if segment is None or key != discovered:
                requests += 1
                if key in counts:
                    counts[key] += 1
                    last_at[key] = now
                else:
                    sketch.add(key, now)
                    sketch.measure(data)
                    counts, last_at = sketch.counts, sketch.last_at  # It may have made new ones.
            discovered = key if flags[1] and segment is None else None
        if segment is not None:
            sketch.measure(data)
        content_bytes += data.content_bytes
        reply(data.wire)
        at = end
    counters, face.discovered = forwarder.counters, discovered
    counters.delivered_bytes += content_bytes
    counters.hit_bytes += content_bytes
    if requests:
        counters.requests += requests
        counters.hits += requests
        counters.cache_lookups += requests
        counters.cache_hits += requests
    return at
