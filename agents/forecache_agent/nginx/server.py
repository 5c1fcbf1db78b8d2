"""The Unix socket on which nginx asks the agent. It implements only the HTTP that nginx uses."""

import asyncio
import contextlib
import hmac
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from functools import partial
from pathlib import Path
from typing import cast

from forecache_agent.nginx.files import Headers, parse_headers

_LONGEST_REQUEST_BYTES = 2 << 20
_BACKLOG = 4096  # nginx does not wait when a Unix socket's queue is full.

Handler = Callable[[Headers, bytes], bytes | Awaitable[bytes]]
"""A function that takes a request's headers and body, and returns the whole HTTP reply."""


def reply(body: bytes = b"") -> bytes:
    return b"HTTP/1.1 200 \r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)


class _Connection(asyncio.Protocol):
    """One connection from nginx, which sends one request at a time on it."""

    def __init__(
        self, handlers: Mapping[bytes, Handler], secret: bytes, connections: set["_Connection"]
    ) -> None:
        self._handlers = handlers
        self._secret = secret
        self._all = connections
        self._received = b""
        self._waiting: asyncio.Future[bytes] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._all.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._all.discard(self)
        if self._waiting:
            self._waiting.cancel()

    def data_received(self, data: bytes) -> None:
        self._received += data
        head, is_whole, body = self._received.partition(b"\r\n\r\n")
        if len(self._received) > _LONGEST_REQUEST_BYTES:
            self.transport.abort()
            return
        if not is_whole:
            return
        headers = parse_headers(head)
        words = head.split(None, 3)
        length = headers.get(b"content-length", b"0")
        is_ours = hmac.compare_digest(headers.get(b"forecache-secret", b""), self._secret)
        if not (is_ours and length.isdigit() and len(words) > 2 and words[1] in self._handlers):
            self.transport.abort()
        elif len(body) >= int(length):
            self._received = b""
            self._send(self._handlers[words[1]](headers, body), closes=words[2] == b"HTTP/1.0")

    def _send(self, answer: bytes | Awaitable[bytes], closes: bool) -> None:
        if not isinstance(answer, bytes):
            self._waiting = asyncio.ensure_future(answer)
            self._waiting.add_done_callback(partial(self._on_answer, closes))
        elif not self.transport.is_closing():
            self.transport.write(answer)
            if closes:
                self.transport.close()

    def _on_answer(self, closes: bool, waiting: asyncio.Future[bytes]) -> None:
        if not waiting.cancelled():
            self._send(waiting.result(), closes)


@contextlib.asynccontextmanager
async def serving(
    path: Path, secret: str, handlers: Mapping[bytes, Handler]
) -> AsyncIterator[None]:
    """Serve requests on a Unix socket while the context lasts. Raises OSError.

    `handlers` maps each path to its handler. A request without the node's secret is dropped.
    """
    connections: set[_Connection] = set()
    path.unlink(missing_ok=True)
    server = await asyncio.get_running_loop().create_unix_server(
        lambda: _Connection(handlers, secret.encode(), connections), str(path), backlog=_BACKLOG
    )
    try:
        path.chmod(0o666)  # nginx's workers run as another user.
        yield
    finally:
        server.close()
        for connection in list(connections):
            connection.transport.abort()
