"""Turning the lines of nginx's request log into counters and demand. This does no I/O."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from functools import lru_cache

from forecache_agent.counting.counters import Counters
from forecache_agent.counting.sketch import HeavyHitters
from forecache_agent.nginx.log_lines import Request, round_trip_us
from forecache_proto.limits import MAX_NAME_BYTES
from forecache_proto.urls import is_url, name_of

_PERSONAL_VARY = re.compile(rb"\*|cookie|authorization|user-agent", re.IGNORECASE)
_SENDER = re.compile(rb"(n\w+)-[^,]*$")
_MOST_PARTLY_READ = 20_000


class Accounting:
    """Counts the requests in nginx's log, in totals and for each object."""

    def __init__(self, counters: Counters, on_hits: Callable[[bytes, int], None]) -> None:
        self._counters = counters
        self._on_hits = on_hits  # called with a URL that this node's cache served, and how often
        self._read_bytes: dict[bytes, int] = {}  # the bytes read so far of each URL, in ranges
        self.sketch = HeavyHitters()
        self.sent_bytes = Counter[str]()  # by the neighbour's id

    def count(self, lines: Mapping[bytes, int], now: float) -> None:
        """Count log lines. `lines` maps each distinct line to the number of times it appeared."""
        for text, times in lines.items():
            try:
                line = Request.parse(text)
            except ValueError:
                self._counters.unreadable_log_lines += times
                continue
            self._count_at_cache(line, times)
            if not line.arrived:
                self._count_at_entry(line, times, now)

    def _count_at_cache(self, line: Request, times: int) -> None:
        """Count a request from any source as a lookup in this node's cache."""
        if sender := line.trail and _SENDER.search(line.trail):
            self.sent_bytes[sender[1].decode()] += times * line.sent_bytes
        if line.is_fill:
            return
        self._counters.cache_lookups += times
        self._counters.aggregated += times * line.was_shared
        if line.was_held:
            self._counters.cache_hits += times
        if line.was_held or line.was_revalidated:
            self._on_hits(line.url, times)

    def _count_at_entry(self, line: Request, times: int, now: float) -> None:
        """Count a request that entered the network at this node."""
        counters = self._counters
        counters.requests += times
        if line.status >= 499:  # nginx logs 499 when the client gave up.
            counters.failures += times
            return
        is_hit = line.source.startswith((b"cache", b"peer"))
        counters.hits += times * is_hit
        counters.misses += times * (not is_hit)
        counters.peer_hits += times * line.source.startswith(b"peer")
        counters.delivered_bytes += times * line.sent_bytes
        counters.hit_bytes += times * line.sent_bytes * is_hit
        counters.latency_us += times * round_trip_us(line.source)
        counters.response_us += round(times * line.seconds * 1e6)
        if not _is_demand(line) or (name := _name(line.url)) is None:
            return
        if requests := self._whole_reads(line, times) if line.status == 206 else times:
            row = self.sketch.add(name, now)
            row.requests += requests - 1
            row.packet_bytes = max(row.packet_bytes, line.size_bytes)

    def _whole_reads(self, line: Request, times: int) -> int:
        """Return how many whole reads of an object these range requests complete.

        Ranges count as one request only once they add up to the object's size. Otherwise a few
        seeks in a large video could get all of it pinned.
        """
        read_bytes = self._read_bytes.pop(line.url, 0) + times * line.sent_bytes
        reads, rest = divmod(read_bytes, line.size_bytes)
        if len(self._read_bytes) >= _MOST_PARTLY_READ:
            self._read_bytes.clear()
        if rest:
            self._read_bytes[line.url] = rest
        return reads


def _is_demand(line: Request) -> bool:
    """Return whether a pin could have served a request, and the log shows the object's size."""
    has_body = line.method == b"GET" and (
        line.status == 200 or (line.status == 206 and line.size_bytes > 0)
    )
    return has_body and line.has_lifetime and not _PERSONAL_VARY.search(line.vary)


@lru_cache(maxsize=1 << 14)
def _name(url: bytes) -> bytes | None:
    name = name_of(url) if is_url(url) else None
    return name if name is not None and len(name) <= MAX_NAME_BYTES else None
