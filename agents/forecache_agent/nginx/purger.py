"""Carrying out the operator's purges on one nginx node.

Removing the indexed files is the easy part. An old copy could also come back in two ways:

- From a fetch that is under way. Such a fetch is made void: no request waits for it any more, and
  its reply is not stored. If nginx is already writing the reply, its partial file is removed. If
  not, the Lua scripts find the fetch listed in a file, and tell nginx not to store it. Without Lua,
  the purge is confirmed only once the fetch has ended and its file has been removed.
- From a neighbour that has not purged yet. Misses for the purged URLs go straight to the origin
  until the controller says that the neighbour has confirmed.
"""

import asyncio
import contextlib
import logging
import re
import time
from collections.abc import Callable, Iterable, Sequence

from google.protobuf.message import DecodeError

from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.fetches import Fetches
from forecache_agent.nginx.links import Peer
from forecache_agent.nginx.process import Nginx, replace_file
from forecache_agent.nginx.site import Site, node_id
from forecache_agent.purges import Purge, PurgeLog
from forecache_proto.urls import url_of
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.agent")

_NO_URL = b" "
"""Stands for a purged name that is not a URL, and so covers nothing."""
_END_OF_PREFIX = re.compile(rb"[/?]|$")
_WAIT_FOR_FETCHES_S = 1
_LONGEST_WAIT_FOR_HEADERS_S = 300
"""By this long after its start, a fetch has had its reply's headers or has timed out."""


class Scope:
    """The URLs that some purges cover."""

    def __init__(self, purges: Sequence[Purge]) -> None:
        self.urls = {purge.name for purge in purges if not purge.is_prefix}
        self.prefixes = {purge.name for purge in purges if purge.is_prefix}

    def covers(self, url: bytes) -> bool:
        if url in self.urls:
            return True
        return bool(self.prefixes) and not self.prefixes.isdisjoint(_prefixes_of(url))


class PurgeRecord:
    """What this node knows of purges, and the part of it that is saved for the next start.

    Two things are saved: the number of the last purge that this node has carried out, and the same
    number for each node that has not yet confirmed the newest purge.
    """

    def __init__(self, site: Site) -> None:
        self._file = site.folder / "purges"
        # The file is a Purges message, with this node's number in `floor`, and `behind` by node id.
        self._saved = pb.Purges()
        self._saving = asyncio.Lock()
        try:
            self._saved = pb.Purges.FromString(self._file.read_bytes())
        except FileNotFoundError:
            pass
        except DecodeError:
            log.warning("%s is damaged, so past purges will be carried out again", self._file)
        self.log = PurgeLog(self._saved.floor)
        self.log.behind = dict(self._saved.behind)

    def learn(self, message: pb.Purges) -> None:
        behind = {node_id(node): number for node, number in message.behind.items()}
        self.log.learn(map(_read_purge, message.purges), message.floor, behind, time.monotonic())

    def latest_covering(self, url: bytes) -> int:
        """Return the number of the latest purge that may cover a URL, or 0."""
        return self.log.covering([url], _prefixes_of(url))

    def is_behind(self, peer: Peer, url: bytes) -> bool:
        """Return whether a neighbour has yet to confirm a purge of this URL."""
        confirmed = self.log.behind.get(peer.id)
        return confirmed is not None and confirmed < self.latest_covering(url)

    async def save(self, number: int = 0) -> None:
        """Save any change, and raise the purge number once that is on disk. Raises OSError."""
        async with self._saving:
            current = pb.Purges(floor=max(number, self.log.number), behind=self.log.behind)
            if current != self._saved:
                await asyncio.to_thread(replace_file, self._file, current.SerializeToString())
                self._saved = current
                self.log.number = current.floor


class Purger:
    """Removes the old copies for each new purge, and then raises the node's purge number."""

    def __init__(
        self,
        site: Site,
        nginx: Nginx,
        cache: Cache,
        fetches: Fetches,
        record: PurgeRecord,
        catch_up: Callable[[], None],
    ) -> None:
        self._void_file = site.void_fetches
        self._nginx = nginx
        self._cache = cache
        self._fetches = fetches
        self._record = record
        self._catch_up = catch_up  # reads the fetch log
        self._started_at = time.time()
        self._void_file_expires_at = self._started_at + _LONGEST_WAIT_FOR_HEADERS_S

    async def purge(self, due: Sequence[Purge], has_lua: bool) -> str:
        """Carry out these purges. Returns why that failed, or an empty string."""
        scope = Scope(due)
        try:
            await self._void_fetches(scope)
            await self._cache.remove_covered(scope.urls, scope.covers if scope.prefixes else None)
            if not has_lua and not await self._void_fetches_have_ended():
                return "a fetch is still under way, which nginx cannot stop without its Lua module"
            await self._record.save(due[-1].number)
        except OSError as error:
            return f"{error.filename or 'the disk'}: {(error.strerror or str(error)).lower()}"
        return ""

    async def tidy(self) -> None:
        """Save which nodes are behind, and remove the list of void fetches once it is obsolete."""
        with contextlib.suppress(OSError):  # The next call tries again.
            await self._record.save()
            if time.time() > self._void_file_expires_at:
                self._void_file_expires_at = float("inf")
                self._void_file.unlink(missing_ok=True)

    async def _void_fetches(self, scope: Scope) -> None:
        """Make sure that no fetch from before these purges leaves a file."""
        cache = self._cache
        void = self._fetches.void(self._record.latest_covering)
        # An earlier agent's fetches are not known, so all that began before this agent are void.
        if void or time.time() < self._started_at + _LONGEST_WAIT_FOR_HEADERS_S:
            self._void_file_expires_at = time.time() + _LONGEST_WAIT_FOR_HEADERS_S
            tickets = b"".join(fetch.question.ticket + b" " for fetch in void)
            text = b"%.3f %.3f %s" % (self._started_at, time.time() + 0.001, tickets)
            await asyncio.to_thread(replace_file, self._void_file, text, 0o644)
        if void:
            # A reply may have passed the Lua check just before the list was written. A round trip
            # to nginx gives it time to create its partial file, which is removed next. If a busy
            # worker takes longer still, the file is removed when the fetch's end is logged.
            await self._nginx.loaded()
        await asyncio.to_thread(cache.folder.remove_partial, scope.covers)
        self._catch_up()
        for fetch in void:
            _, file = cache.folder.locate(fetch.question.key, fetch.question.headers)
            if file:
                cache.remove(file)
        cache.folder.remove_doomed(scope.covers)

    async def _void_fetches_have_ended(self) -> bool:
        deadline = time.monotonic() + _WAIT_FOR_FETCHES_S
        while self._fetches.may_store_old_copy():
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(0.01)
            self._catch_up()
        return True


def _read_purge(message: pb.Purge) -> Purge:
    try:
        url = url_of(message.name)
    except ValueError:
        return Purge(message.number, _NO_URL, is_prefix=False)
    return Purge(message.number, url.removesuffix(b"/") if message.prefix else url, message.prefix)


def _prefixes_of(url: bytes) -> Iterable[bytes]:
    """Yield a URL, and each of its starts that a slash or a question mark follows."""
    return (url[: found.start()] for found in _END_OF_PREFIX.finditer(url))
