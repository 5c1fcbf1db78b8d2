"""What an agent does directly with its neighbours, without the controller.

When a client's write changes an object, its invalidation is flooded through the network. Each agent
removes the object, and tells every neighbour except the one that it heard from.

A neighbour is frozen if it accepts connections but does not answer. The agent probes a neighbour
that is slow, and sends misses straight to the origin while it is frozen.
"""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections.abc import Callable, Coroutine, Iterable
from itertools import islice

from forecache_agent.nginx import server
from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.files import Headers
from forecache_agent.nginx.links import Links, Peer
from forecache_agent.nginx.process import call
from forecache_agent.nginx.recent import Recent
from forecache_proto.urls import is_url

log = logging.getLogger("forecache.agent")

_CALL_TIMEOUT_S = 3
_RETRY_S = 0.5
_URLS_AT_ONCE = 25
_MOST_UNSENT = 100_000  # the most invalidations that are queued for one neighbour
_ID_MEMORY_S = 3600


class Neighbours:
    """Sends and receives invalidations, and tracks which neighbours are frozen."""

    def __init__(self, own_id: str, cache: Cache, links: Callable[[], Links]) -> None:
        self._id = own_id
        self._cache = cache
        self._links = links
        self._seen = Recent(_ID_MEMORY_S, most=2 * _MOST_UNSENT)  # the ids of invalidations
        self._unsent: dict[str, dict[bytes, bytes]] = {}  # for each neighbour, the latest id by URL
        self._frozen: dict[str, list[str]] = {}  # each frozen neighbour's `_endpoints`
        self._tasks: dict[tuple[str, str], asyncio.Task[None]] = {}  # by job and neighbour

    def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    def _start(self, job: Callable[[str], Coroutine[None, None, None]], peer_id: str) -> None:
        """Start a job for a neighbour, unless that job is already running for it."""
        running = self._tasks.get((job.__name__, peer_id))
        if running is None or running.done():
            self._tasks[job.__name__, peer_id] = asyncio.create_task(job(peer_id))

    # Invalidation

    def invalidate(self, url: bytes) -> None:
        """Remove an object here, and have every other node do the same."""
        self._on_invalidation(secrets.token_hex(8).encode(), url, sender=self._id)

    def may_be_behind(self, url: bytes) -> bool:
        """Return whether another node may still hold an old copy of an invalidated object."""
        return url in self._cache.invalidated or any(url in each for each in self._unsent.values())

    def on_invalidations(self, _headers: Headers, body: bytes) -> bytes:
        """Handle a neighbour's invalidations.

        The body's first line is the neighbour's id. Each other line has a URL and an invalidation's
        id.
        """
        sender, *lines = body.split(b"\n")
        for line in lines:
            url, _, invalidation_id = line.partition(b" ")
            if is_url(url) and invalidation_id not in self._seen:
                self._on_invalidation(invalidation_id, url, sender.decode("latin-1"))
        return server.reply()

    def _on_invalidation(self, invalidation_id: bytes, url: bytes, sender: str) -> None:
        self._seen.note(invalidation_id)
        self._cache.invalidate(url)
        for peer_id in self._links().peers.keys() - {sender}:
            unsent = self._unsent.setdefault(peer_id, {})
            if len(unsent) < _MOST_UNSENT:
                unsent[url] = invalidation_id
                if len(unsent) == _MOST_UNSENT:
                    log.warning("a neighbour has been away too long, and will miss invalidations")
            self._start(self._deliver, peer_id)

    async def _deliver(self, peer_id: str) -> None:
        """Send a neighbour its queued invalidations, retrying until it has taken them all."""
        unsent = self._unsent[peer_id]
        while unsent:
            batch = list(islice(unsent.items(), _URLS_AT_ONCE))
            body = b"\n".join([self._id.encode(), *map(b" ".join, batch)])
            peer = self._links().peers.get(peer_id)
            if peer and not await _has_taken(peer, body):
                await asyncio.sleep(_RETRY_S)
                continue
            for url, invalidation_id in batch:
                if unsent[url] == invalidation_id:
                    del unsent[url]
        del self._unsent[peer_id]

    # Frozen neighbours

    def is_frozen(self, peer: Peer) -> bool:
        return peer.id in self._frozen

    def suspect(self, peers: Iterable[Peer]) -> None:
        """Probe these neighbours, which are slow to answer requests."""
        for peer in peers:
            self._start(self._probe, peer.id)

    def on_watch(self, _headers: Headers, _body: bytes) -> bytes:
        """Reply to one of nginx's workers with the endpoints whose connections it should break."""
        endpoints = (endpoint for each in self._frozen.values() for endpoint in each)
        return server.reply(" ".join(endpoints).encode())

    async def _probe(self, peer_id: str) -> None:
        """Probe a neighbour until it answers or refuses, and count it as frozen meanwhile."""
        while peer := self._links().peers.get(peer_id):
            try:
                await call(peer.address, peer.secret, _CALL_TIMEOUT_S)
            except TimeoutError:
                if peer_id not in self._frozen:
                    log.warning("the neighbour at %s does not answer", peer.address.target)
                self._frozen[peer_id] = await _endpoints(peer)
                continue
            except OSError:
                pass
            break
        self._frozen.pop(peer_id, None)


async def _has_taken(peer: Peer, body: bytes) -> bool:
    """Send invalidations to a neighbour, and return whether it accepted them.

    An agent from before invalidations existed takes the message for a probe, and so accepts it.
    """
    try:
        reply = await call(peer.address, peer.secret, _CALL_TIMEOUT_S, trail="purge", body=body)
    except OSError:
        return False
    return reply.status == 200


async def _endpoints(peer: Peer) -> list[str]:
    """Return a neighbour's endpoints for lua/watch.lua: the port and then the IP, in hex."""
    at = peer.address
    with contextlib.suppress(OSError):
        found = await asyncio.get_running_loop().getaddrinfo(at.host, None, type=socket.SOCK_STREAM)
        hosts = (socket.inet_pton(family, str(address[0])) for family, *_, address in found)
        return [(at.port.to_bytes(2) + host).hex() for host in hosts]
    return []
