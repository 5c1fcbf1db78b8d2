"""A fast path for the most common packet: a consumer's plain Interest for Data that is cached.

It reads the Interest straight from the receive buffer, and creates no objects. Its effects must
equal those of the forwarder's pipelines, and a test checks that they do.
"""

from forecache_agent.faces.face import Face
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables.disk_pins import DiskPins
from forecache_agent.tables.packet_index import Stored
from forecache_agent.wire.packets import INTEREST, NAME, PLAIN_FIELDS


def serve_hits(
    forwarder: Forwarder, face: Face, wire: bytes, at: int, replies: list[bytes], limit: int
) -> int:
    """Answer up to `limit` consecutive Interests in `wire`, starting at offset `at`.

    The answers are appended to `replies`. This stops at the first frame that is not a plain hit,
    and returns that frame's offset, so that the caller can pass it to the forwarder.
    """
    # Return early if the first frame is no hit, so that Data and misses skip the set-up below.
    if face.is_link or at + 4 > len(wire) or wire[at] != INTEREST:
        return at
    disk = forwarder.store.disk
    name = wire[at + 4 : at + 4 + wire[at + 3]]
    if name not in forwarder.store.packets and not (disk and disk.locate(name)):
        return at
    sketch = forwarder.sketch
    now = forwarder.clock()
    size = len(wire)
    held = forwarder.store.packets.get
    pending = forwarder.pending.by_name
    match_fields = PLAIN_FIELDS.fullmatch
    counted_row = sketch.rows.get
    touch = forwarder.store.eviction.touch
    discoveries = face.discoveries
    dead_nonces = forwarder.dead_nonces if forwarder.dead_nonces.expiries else None
    from_disk: dict[bytes, Stored] = {}
    reply = replies.append
    requests = 0
    content_bytes = 0
    start = at
    earlier_replies = len(replies)
    for _ in range(limit):
        if at + 4 > size or wire[at] != INTEREST or wire[at + 2] != NAME:
            break
        length = wire[at + 1]
        name_end = at + 4 + wire[at + 3]
        end = at + 2 + length
        name = wire[at + 4 : name_end]
        stored = held(name)
        if stored is None:
            if disk is None:
                break
            stored = from_disk.get(name) or disk.loaded.get(name)
            if stored is None and disk.locate(name):
                from_disk.update(_read_ahead(disk, wire, at, limit))
                stored = from_disk.get(name)
            if stored is None:
                break
        if length > 252 or end > size or name_end > end or not name:
            break
        flags = match_fields(wire, name_end, end)  # Group 2 is MustBeFresh, and 3 is the nonce.
        if flags is None or not stored.is_content or name in pending:
            break
        must_be_fresh = flags[2]
        if must_be_fresh and now >= stored.fresh_until:
            break
        if dead_nonces and dead_nonces.has(name, flags[3], now):
            break
        data = stored.data
        base = data.name.base
        segment = data.name.segment
        if discoveries and base in discoveries:
            break
        if segment:
            sketch.row(base).measure(data)
        else:
            requests += 1
            entry = stored.entry
            if entry.reactive:
                entry.hits += 1
                touch(entry.name)
            row = counted_row(base)
            if row is None or segment is not None or must_be_fresh or row.hints:
                row = sketch.add(base, now)
                row.measure(data)
                row.hints = ()
                row.must_be_fresh = row.must_be_fresh or bool(must_be_fresh)
            else:
                row.requests += 1
                row.last_at = now
        content_bytes += data.content_bytes
        reply(data.wire)
        at = end
    counters = forwarder.counters
    served = len(replies) - earlier_replies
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


def _read_ahead(disk: DiskPins, wire: bytes, at: int, limit: int) -> dict[bytes, Stored]:
    """Read from disk the packets for the Interests from offset `at` on, and return them by name.

    One query for many rows costs much less than a query for each.
    """
    wanted = []
    loaded = disk.loaded
    size = len(wire)
    for _ in range(limit):
        if at + 4 > size or wire[at] != INTEREST or wire[at + 1] > 252:
            break
        name = wire[at + 4 : at + 4 + wire[at + 3]]
        if name not in loaded:
            wanted.append(name)
        at += 2 + wire[at + 1]
    return disk.read(wanted)
