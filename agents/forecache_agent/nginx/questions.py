"""The messages between nginx and the agent about one miss: a question, and its answer."""

import re
from dataclasses import dataclass, field

from forecache_agent.nginx.files import AUTHORIZED, SHARED, Headers

_MAX_AGE = re.compile(rb'max-age="?(\d{1,10})')


class Question:
    """nginx's question about a request that its cache could not answer, or about a write.

    nginx sends the client's own headers, and adds `Forecache-` headers that describe the miss.
    """

    def __init__(self, headers: Headers) -> None:
        self.headers = headers
        self.ticket = headers.get(b"forecache-ticket", b"")  # its id in the fetch log
        self.method = headers.get(b"forecache-method", b"")
        self.arrived = headers.get(b"forecache-lane", b"").decode("latin-1")
        self.trail = headers.get(b"forecache-trail", b"").decode("latin-1")
        self.cache_status = headers.get(b"forecache-status", b"")  # empty for a write
        self.slice = headers.get(b"forecache-slice", b"")
        self.whole_key = headers.get(b"forecache-key", b"")  # the cache key, without any range
        self.url = self.whole_key.partition(b" ")[0]
        self.is_shared = b"forecache-shared" in headers
        self.key = self.whole_key
        if self.slice or self.is_shared:
            self.key += b" " + self.slice if self.slice else SHARED
        self.is_again = b"forecache-again" in headers  # whether it has looked in the cache twice
        self.asked_at = float(headers.get(b"forecache-asked-at", b"0"))  # by `time.time`
        self.can_wait = b"forecache-waits" in headers

    @property
    def kind(self) -> tuple[bytes, bool]:
        """The cache key, and whether there is a cookie. Uncacheable replies are noted by this."""
        return self.whole_key, b"cookie" in self.headers

    @property
    def is_fill(self) -> bool:
        return self.trail.startswith("f")  # The agent starts a fill's trail with this letter.

    @property
    def is_authorized(self) -> bool:
        return self.whole_key.endswith(AUTHORIZED)

    @property
    def is_seek(self) -> bool:
        """Whether the client asks for only a part. Video players ask for all as `bytes=0-`."""
        return self.headers.get(b"forecache-range", b"bytes=0-") != b"bytes=0-"

    @property
    def forbids_storing(self) -> bool:
        return b"no-store" in self.headers.get(b"cache-control", b"").lower()

    @property
    def max_age_s(self) -> int | None:
        """The greatest age that the client accepts, or None if it has set no limit."""
        if self.cache_status != b"BYPASS":
            return None
        control = self.headers.get(b"cache-control", b"").lower()
        found = _MAX_AGE.search(control)
        return int(found[1]) if found and b"no-cache" not in control else 0


@dataclass(frozen=True, slots=True)
class Answer:
    """The agent's answer: a location in templates/fetch.conf to go to, and values for it.

    These are the values that a fetch can be given:

    - Keep: whether to store the reply, and Most-Bytes: the largest reply to store.
    - Verbatim: the reply will not be stored, so the client's own range and conditions may be sent.
    - May-Slice: a large reply may be dropped, and fetched again in slices.
    - Stored: the caching headers of the stale copy, which a 304 may leave out.
    - To-Origin and To-Peer: the delay of each way, to be added to Forecache-Source.
    - Hop, Secret, Lane and Trail: the neighbour to ask, and the headers to send it.
    """

    location: str
    values: dict[str, str] = field(default_factory=dict)

    def encode(self) -> bytes:
        lines = "".join(f"Forecache-{name}: {value}\r\n" for name, value in self.values.items())
        head = f"HTTP/1.1 204 \r\nX-Accel-Redirect: @{self.location}\r\n{lines}\r\n"
        return head.encode("latin-1")


AGAIN = Answer("again")
"""Look in the cache once more."""
SLICE_AGAIN = Answer("slice_again")
"""Look in the cache once more for a slice."""
SHARE = Answer("shared")
"""Look for the temporary file through which concurrent misses share a fetch."""
SLICES = Answer("slices")
"""Look for the object's slices."""
WAIT = Answer("wait")
"""Ask again with a long timeout. The first question has a short one, in case the agent hangs."""
