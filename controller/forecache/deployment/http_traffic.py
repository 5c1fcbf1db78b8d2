"""Replaying a trace as HTTP requests, with origins and clients whose bodies can be checked."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack, suppress

import aiohttp
from aiohttp import web
from yarl import URL

from forecache.deployment.apps import payload, segment_count
from forecache.deployment.nginx import NginxDeployment
from forecache.deployment.traffic import Traffic
from forecache.model import DEFAULT_SIZE_BYTES, Role
from forecache_proto import names
from forecache_proto.urls import name_of, url_of

# Accept-Ranges is left out. With it, nginx would fetch a large object in several requests.
_HEADERS = {"Cache-Control": "max-age=86400", "ETag": '"1"'}
_TRIES = 3


def body(name: bytes, size_bytes: int) -> Iterator[bytes]:
    """Yield an object's content in pieces. It is derived from the name, so clients can check it."""
    return (payload(name, size_bytes, index) for index in range(segment_count(size_bytes)))


class HttpOrigin:
    """Serves every URL, and keeps its own count of the requests it gets."""

    def __init__(self, sizes: Mapping[bytes, int]) -> None:
        self._sizes = sizes
        self.requests = 0

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        self.requests += 1
        if request.method not in ("GET", "HEAD"):
            return web.Response(status=405, headers={"Allow": "GET, HEAD"})
        if request.headers.get("If-None-Match") == _HEADERS["ETag"]:
            return web.Response(status=304, headers=_HEADERS)
        name = name_of(request.raw_path.encode(errors="surrogateescape"))
        reply = web.StreamResponse(headers=_HEADERS)
        reply.content_length = size_bytes = self._sizes.get(name, DEFAULT_SIZE_BYTES)
        with suppress(ConnectionError):
            await reply.prepare(request)
            for part in body(name, size_bytes) if request.method == "GET" else ():
                await reply.write(part)
        return reply


class HttpClient:
    """Fetches objects from one node's nginx, and has them checked.

    It tries again if the connection closes, as HTTP allows, but never after an error status.
    """

    def __init__(self, session: aiohttp.ClientSession, url: str, checker: "Checker") -> None:
        self._session = session
        self._url = url
        self._checker = checker
        self.retransmissions = 0

    async def fetch(self, name: bytes, size_bytes: int) -> str | None:
        """Fetch an object. Return None if it arrived intact, and otherwise what went wrong."""
        site = self._checker.site_of(name)
        url = URL(self._url + url_of(name).decode().removeprefix(site), encoded=True)
        headers = {"Host": site.removeprefix("/")} if site else {}
        for attempt in range(_TRIES):
            self.retransmissions += attempt > 0
            try:
                async with self._session.get(url, headers=headers, allow_redirects=False) as reply:
                    digest = hashlib.sha256()
                    async for chunk in reply.content.iter_any():
                        digest.update(chunk)
                return self._checker.fault(name, size_bytes, reply, digest.digest())
            except TimeoutError:
                return "timed out"
            except aiohttp.ClientConnectorError:
                return "its router is gone"
            except aiohttp.ClientError:
                continue
        return "the connection closed"


class Checker:
    """Checks the bodies that clients receive.

    A body from one of the deployment's own origins must be the one that its name implies. A body
    from a user's real origin must equal the earlier ones with the same ETag or Last-Modified.
    """

    def __init__(self, deployment: NginxDeployment) -> None:
        self._deployment = deployment
        self._origins = deployment.network.with_role(Role.ORIGIN)
        self._digests: dict[tuple[object, ...], bytes] = {}

    def site_of(self, name: bytes) -> str:
        """Return the part of a name that stands for a host, or "" if its origin names no host."""
        network = self._deployment.network
        if not any(network.nodes[origin].rules.hosts for origin in self._origins):
            return ""
        origin = network.origin_of(names.to_uri(name))
        return "" if origin is None else network.nodes[origin].rules.site

    def fault(
        self, name: bytes, size_bytes: int, reply: aiohttp.ClientResponse, digest: bytes
    ) -> str | None:
        """Return what is wrong with a reply whose body has this SHA-256, or None if nothing is."""
        is_ours = (
            self._deployment.network.origin_of(names.to_uri(name)) in self._deployment.own_origins
        )
        if reply.status >= 400 or (is_ours and reply.status != 200):
            return f"HTTP {reply.status}"
        version = name, reply.headers.get("ETag"), reply.headers.get("Last-Modified")
        if is_ours and version not in self._digests:
            expected = hashlib.sha256()
            for part in body(name, size_bytes):
                expected.update(part)
            self._digests[version] = expected.digest()
        is_known = is_ours or (reply.status == 200 and any(version[1:]))
        is_wrong = is_known and self._digests.setdefault(version, digest) != digest
        return "wrong payload" if is_wrong else None


class HttpTraffic(Traffic):
    """The HTTP origins and clients of one trace, for a deployment of nginx."""

    async def _attach(self, stack: AsyncExitStack, entries: list[int]) -> None:
        deployment = self._deployment
        assert isinstance(deployment, NginxDeployment)
        for address in deployment.own_origins.values():
            self.origins.append(origin := HttpOrigin(self._sizes))
            runner = web.ServerRunner(
                web.Server(origin.answer, access_log=None), shutdown_timeout=1
            )
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            await web.TCPSite(runner, address.host, address.port, backlog=1024).start()
        session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0),
            timeout=aiohttp.ClientTimeout(sock_connect=10, sock_read=120),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=["Accept-Encoding"],
            auto_decompress=False,
        )
        await stack.enter_async_context(session)
        checker = Checker(deployment)
        self.consumers |= {
            node: HttpClient(session, deployment.url(node), checker) for node in entries
        }
