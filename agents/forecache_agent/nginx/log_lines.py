"""The formats of the two logs that nginx writes for the agent, and their parsers.

The request log has a line for each request from a client or a neighbour. A line has neither a time
nor a client's address. All hits on one object therefore give equal lines, which the agent parses
once and counts together.

The fetch log has a line for each miss, which nginx writes as soon as the reply has ended. In both
logs the fields are separated by tabs, and nginx escapes any tab inside a field.
"""

import re
import time
from email.utils import parsedate_to_datetime
from typing import NamedTuple

MARK = b"mark"
"""A line that the agent has nginx log. Once it appears, all earlier lines have been written."""

_REQUEST = (
    r"$request_method\t$status\t$body_bytes_sent\t$request_time\t$upstream_http_content_length\t"
    r"$upstream_http_content_range\tOBJECT\t$upstream_http_vary\t$fc_missed"
)
_FETCH = (
    r"$fc_ticket\t$fc_stage\t$status\t$request_completion\t$body_bytes_sent\t$fc_fresh\t"
    r"$fc_storable\t$fc_kept\t$fc_redirect\t$fc_supplier\t$fc_crossed\t$fc_written\t"
    r"$fc_slice_version"
)
_FORMATS = rf"""
map $upstream_cache_status$fc_shared $fc_missed {{
    HIT "";
    default $fc_source|$upstream_cache_status$fc_shared|$upstream_http_forecache_fresh;
}}
map $fc_is_write $fc_written {{ 1 "$request_method $http_forecache_key"; default ""; }}
map $upstream_http_etag $fc_validator {{
    "" $upstream_http_last_modified;
    default $upstream_http_etag;
}}
map $status $fc_slice_version {{ 206 "$fc_validator $upstream_http_content_range"; default ""; }}
log_format forecache_clients escape=default "\t\t{_REQUEST}";
log_format forecache_peers escape=default "$fc_arrived\t$fc_trail\t{_REQUEST}";
log_format forecache_fetches escape=default "{_FETCH}";
log_format forecache_marks {MARK.decode()};
""".lstrip()

_HIT = (b"cache", b"HIT", b"stated")  # the fields that are left out of a hit's line
_ESCAPE = re.compile(rb"\\x([0-9A-F]{2})")


def formats(object_variable: str) -> str:
    """Return the nginx directives that define both log formats."""
    return _FORMATS.replace("OBJECT", object_variable)


def _unescaped(text: bytes) -> bytes:
    return _ESCAPE.sub(lambda code: bytes.fromhex(code[1].decode()), text)


def round_trip_us(source: bytes) -> int:
    """Return the sum of the links' round-trip delays in a Forecache-Source header."""
    delays = source.replace(b"*", b"").split(b"+")[1:]
    return sum(int(delay) for delay in delays if delay.isdigit())


def slice_version(validator: bytes, content_range: bytes) -> bytes:
    """Return a value that is equal for all slices of one version of an object."""
    return b"%s/%s" % (validator, content_range.rpartition(b"/")[2])


def has_lifetime(stamp: bytes) -> bool:
    """Return whether a Forecache-Fresh header says that its reply stays fresh for some time.

    With Lua, the header is a stamp of numbers. Without it, the header is one of the words that
    templates/stock.conf sets.
    """
    kind, _, rest = stamp.partition(b" ")
    if kind.isdigit():
        return not rest.startswith(b"0 ")
    if kind == b"until":
        try:
            return parsedate_to_datetime(rest.decode()).timestamp() > time.time()
        except (ValueError, OverflowError):
            return False
    return kind in (b"stated", b"fixed", b"guessed")


class Request(NamedTuple):
    """One line of the request log."""

    arrived: bytes  # the lane that it arrived in, or empty if it came from a client
    trail: bytes  # the nodes that it had passed; `steering` describes lanes and trails
    method: bytes
    status: int
    sent_bytes: int
    seconds: float
    size_bytes: int  # of the whole object, or 0 if unknown
    url: bytes
    vary: bytes
    source: bytes  # what served it, as in the Forecache-Source header
    has_lifetime: bool
    was_shared: bool  # whether it read a "shared" file, which is not a hit
    was_revalidated: bool  # whether it used this node's copy after a 304, which is not a hit here

    @classmethod
    def parse(cls, text: bytes) -> "Request":
        """Parse a line, or raise ValueError."""
        fields = text.split(b"\t")
        arrived, trail, method, status, sent, seconds, length, part, url, vary, missed = fields
        whole = part.rpartition(b"/")[2] if b"/" in part else length
        size_bytes = int(whole) if whole.isdigit() else int(sent) * (status == b"200")
        source, cache_status, stamp = missed.split(b"|", 2) if missed else _HIT
        return cls(
            arrived,
            trail,
            method,
            int(status),
            int(sent),
            float(seconds),
            size_bytes,
            _unescaped(url),
            vary,
            source,
            has_lifetime(stamp),
            cache_status == b"HIT1",  # The log appends $fc_shared to the cache's status.
            cache_status.startswith(b"REVALIDATED"),
        )

    @property
    def is_fill(self) -> bool:
        return self.trail.startswith(b"f")

    @property
    def was_held(self) -> bool:
        """Whether this node's own cache served it."""
        return self.source in (b"cache", b"peer")


class FetchResult(NamedTuple):
    """One line of the fetch log, which says how a miss or a write ended."""

    ticket: bytes  # the id of the request, which its question also had
    stage: bytes  # where it was last sent, as set by the locations in templates/fetch.conf
    status: int
    is_complete: bool
    body_bytes: int
    stamp: bytes  # Forecache-Fresh, which is empty if a shared cache must not store the reply
    is_storable: bool  # whether the reply may be stored under the key that was looked up
    is_kept: bool  # whether nginx was told to store it
    is_large: bool  # whether it was dropped for its size, to be fetched again in slices
    supplier: bytes  # Forecache-Source, as it reached this node
    round_trip_us: int
    write: bytes  # the method and the key, if it was neither GET nor HEAD
    version: bytes  # the `slice_version` of a 206, and otherwise empty

    @classmethod
    def parse(cls, text: bytes) -> "FetchResult":
        """Parse a line, or raise ValueError."""
        ticket, stage, status, completion, sent, stamp, *others = text.split(b"\t")
        storable, kept, redirect, supplier, crossed, write, version = others
        validator, _, content_range = _unescaped(version).rpartition(b" bytes ")
        return cls(
            ticket,
            stage,
            int(status),
            completion == b"OK",
            int(sent),
            stamp,
            storable == b"1",
            kept == b"1",
            redirect == b"@slices",
            supplier,
            round_trip_us(supplier + crossed),
            _unescaped(write),
            slice_version(validator, content_range) if version else b"",
        )

    @property
    def reached_origin(self) -> bool:
        return self.stage in (b"origin", b"fallback", b"unasked")
