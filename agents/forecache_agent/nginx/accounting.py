"""From the lines of nginx's log to counters and demand. No I/O.

A line has no time and no client, so those of one object's hits are alike, and are counted together.
"""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from email.utils import parsedate_to_datetime
from functools import lru_cache
from typing import NamedTuple

from forecache_agent.counting.counters import Counters
from forecache_agent.counting.sketch import HeavyHitters
from forecache_agent.nginx.site import REACTIVE
from forecache_agent.nginx.tables import fits, table
from forecache_proto.limits import MAX_NAME_BYTES
from forecache_proto.urls import is_url, name_of

CLIENTS, PEERS = "forecache_clients", "forecache_peers"
_COMMON = (
    r"$request_method\t$status\t$body_bytes_sent\t$request_time\t$upstream_http_content_length\t"
    r"$sent_http_content_range\t$fc_zone\t"
    r"$request_uri\t$upstream_http_vary\t$fc_missed"
)
_MISSED = (
    "$upstream_cache_status|$upstream_status|$fc_lane|$fc_hop|$fc_source|$fc_personal$fc_cookie|"
    "$fc_unshared|$upstream_http_expires|$sent_http_cache_control"
)
_ESCAPE = re.compile(rb"\\x([0-9A-F]{2})")
_FORBIDS = re.compile(rb"private|no-store|no-cache", re.IGNORECASE)
_LIFETIME = re.compile(rb"s-maxage=(\d+)|max-age=(\d+)(?!.*s-maxage)", re.IGNORECASE)
_PERSONAL_VARY = re.compile(rb"\*|cookie|authorization|user-agent", re.IGNORECASE)


def log_formats() -> Iterator[str]:
    """nginx escapes tabs and line ends in what it logs. A hit needs little, and is kept cheap."""
    yield table("$upstream_http_set_cookie", "fc_cookie", [("", "")], "1")
    yield table("$http_authorization", "fc_unshared", [("", "")], "1")
    yield table("$upstream_cache_status", "fc_missed", [("HIT", "")], _MISSED)
    yield rf'log_format {CLIENTS} escape=default "\t\t{_COMMON}";'
    yield rf'log_format {PEERS} escape=default "$fc_arrived\t$fc_trail\t{_COMMON}";'


class Miss(NamedTuple):
    """What is logged of any request but a plain hit."""

    cache_status: bytes
    upstream_statuses: bytes
    lane: bytes
    hop: bytes
    source: bytes
    personal: bytes  # not 0 if the reply sets a cookie, or may depend on one
    unshared: bytes
    expires: bytes
    cache_control: bytes

    def may_be_cached(self) -> bool:
        if self.personal != b"0" or self.unshared:
            return False
        if _FORBIDS.search(self.expires + self.cache_control):  # A bar in the first shifts both.
            return False
        if lifetime := _LIFETIME.search(self.cache_control):
            return bool((lifetime[1] or lifetime[2]).strip(b"0"))
        try:
            return (
                not self.expires
                or parsedate_to_datetime(self.expires.decode()).timestamp() > time.time()
            )
        except (ValueError, OverflowError):
            return False


_HIT = Miss(b"HIT", b"", b"", b"", b"cache", b"0", b"", b"", b"")


class Line(NamedTuple):
    arrived: bytes  # empty where the request entered
    trail: bytes
    method: bytes
    status: int
    sent_bytes: int
    seconds: float
    size_bytes: int  # of the whole object, or 0 if unknown
    zone: bytes
    url: bytes
    vary: bytes
    miss: Miss

    @classmethod
    def parse(cls, text: bytes) -> "Line":
        """Raises ValueError or TypeError."""
        arrived, trail, method, status, sent, seconds, length, *others = text.split(b"\t")
        part, zone, url, vary, rest = others
        whole = {b"200": length, b"206": part.rpartition(b"/")[2]}.get(status, b"")
        size_bytes = int(whole) if whole.isdigit() else int(sent) * (status == b"200")
        url = _ESCAPE.sub(lambda code: bytes.fromhex(code[1].decode()), url)
        miss = Miss(*rest.split(b"|", len(Miss._fields) - 1)) if rest else _HIT
        figures = int(status), int(sent), float(seconds), size_bytes
        return cls(arrived, trail, method, *figures, zone, url, vary, miss)

    @property
    def is_fill(self) -> bool:
        return self.trail.startswith(b"f")

    @property
    def was_held(self) -> bool:
        return self.miss.cache_status in (b"HIT", b"STALE", b"UPDATING", b"REVALIDATED")

    @property
    def reached_origin(self) -> bool:
        return bool(self.miss.upstream_statuses) and not self.miss.hop


class Accounting:
    def __init__(self, counters: Counters, on_reactive: Callable[[bytes, int, bool], None]) -> None:
        """`on_reactive` is told of each use of that part: URL, size, and whether it was a hit."""
        self._counters, self._on_reactive = counters, on_reactive
        self.sketch, self.sent_bytes = HeavyHitters(), Counter[str]()  # by the neighbour's id

    def count(self, lines: Mapping[bytes, int], now: float) -> None:
        """Each line comes with how often it was logged."""
        for text, times in lines.items():
            try:
                line = Line.parse(text)
            except (ValueError, TypeError):
                self._counters.unreadable_log_lines += times
                continue
            if line.arrived == b"refused":
                continue
            self._count_at_cache(line, times)
            if not line.arrived:
                self._count_at_entry(line, times, now)

    def _count_at_cache(self, line: Line, times: int) -> None:
        counters, miss = self._counters, line.miss
        if line.reached_origin:
            counters.origin_fills += times * line.is_fill
            counters.origin_requests += times * (not line.is_fill)
            body_bytes = line.size_bytes if line.is_fill else line.sent_bytes
            counters.origin_bytes += times * body_bytes * (not line.was_held)
        if sender := line.trail and re.search(rb"(n\w+)-[^,]*$", line.trail):
            self.sent_bytes[sender[1].decode()] += times * line.sent_bytes
        if line.is_fill:
            return
        counters.cache_lookups += times
        counters.cache_hits += times * line.was_held
        fell_back = b" : " in miss.upstream_statuses  # Each location has its own.
        if miss.lane.startswith(b"n") and (miss.hop or fell_back):  # Some pass every route by.
            counters.steered += times * (line.arrived in (b"", b"free"))
            counters.steer_fallbacks += times * fell_back
        if line.zone.endswith(REACTIVE.encode()):
            self._on_reactive(line.url, line.size_bytes, miss is _HIT)

    def _count_at_entry(self, line: Line, times: int, now: float) -> None:
        counters, (source, *delays_us) = (
            self._counters,
            line.miss.source.replace(b"*", b"").split(b"+"),
        )
        counters.requests += times
        if line.status >= 499:  # 499 is nginx's for a client that gave up.
            counters.failures += times
            return
        is_hit = source in (b"cache", b"peer")
        counters.hits += times * is_hit
        counters.misses += times * (not is_hit)
        counters.peer_hits += times * (source == b"peer")
        counters.delivered_bytes += times * line.sent_bytes
        counters.hit_bytes += times * line.sent_bytes * is_hit
        counters.latency_us += times * sum(int(delay) for delay in delays_us if delay.isdigit())
        counters.response_us += round(times * line.seconds * 1e6)
        if _is_demand(line) and (name := _name(line.url)) is not None:
            row = self.sketch.add(name, now)
            row.requests += times - 1
            row.packet_bytes = max(row.packet_bytes, line.size_bytes)


def _is_demand(line: Line) -> bool:
    """Whether a pin would have served it. Without a body, the object's size would be unknown."""
    has_body = line.method == b"GET" and (
        line.status == 200 or (line.status == 206 and line.size_bytes > 0)
    )
    return has_body and not _PERSONAL_VARY.search(line.vary) and line.miss.may_be_cached()


@lru_cache(maxsize=1 << 14)
def _name(url: bytes) -> bytes | None:
    name = name_of(url) if is_url(url) and fits(url) else None
    return name if name is not None and len(name) <= MAX_NAME_BYTES else None
