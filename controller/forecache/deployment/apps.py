"""Origins and consumers: ordinary python-ndn programs, whose payloads can be checked."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from ndn import appv2, encoding, security, types
from ndn.transport.stream_face import UnixFace

from forecache.errors import RunError
from forecache.model import DEFAULT_SIZE_BYTES
from forecache_agent.wire.packets import scan_name
from forecache_proto import names, tlv

SEGMENT_BYTES = 7000
"""The content in one segment. Even with the longest name, a packet then fits NDN's 8,800 bytes."""
_FRESHNESS_MS = 3_600_000
_SEGMENTS_AT_ONCE = 4
_TRIES = 5


def segment_count(size_bytes: int) -> int:
    return max(1, -(-size_bytes // SEGMENT_BYTES))


def payload(name: bytes, size_bytes: int, index: int) -> bytes:
    """Return one segment of an object's content, which is derived from its name for checking."""
    length = min(SEGMENT_BYTES, size_bytes - index * SEGMENT_BYTES)
    return hashlib.shake_128(names.segment(name, index)).digest(length)


def _packet_name(name: bytes, size_bytes: int, index: int) -> list[bytes]:
    wire = names.segment(name, index) if size_bytes > SEGMENT_BYTES else name
    return _components(wire)


def _components(name: bytes) -> list[bytes]:
    return [name[start:end] for _, start, _, end in tlv.spans(name, 0, len(name))]


@asynccontextmanager
async def connect(socket: Path) -> AsyncIterator[Any]:
    """Yield a python-ndn application that is connected to an agent's Unix socket."""
    app = appv2.NDNApp(UnixFace(str(socket)))
    await app.face.open()
    reading = asyncio.create_task(app.face.run())
    try:
        yield app
    finally:
        reading.cancel()
        app.face.shutdown()


class Origin:
    """Serves every name under its prefix, and keeps its own count of the requests it gets."""

    def __init__(self, app: Any, sizes: Mapping[bytes, int]) -> None:
        self._app = app
        self._sizes = sizes
        self._signer = security.DigestSha256Signer()
        self.requests = 0  # This includes routers' fills, which look like any request.

    async def publish(self, prefix: str) -> None:
        """Register a prefix with the agent. Raises RunError if that fails."""
        components = _components(names.from_text(prefix))
        self._app.attach_handler(components, self._answer)
        for _ in range(_TRIES):
            if await self._app.register(components):
                return
        raise RunError(f"the origin of {prefix!r} could not register its prefix")

    def _answer(
        self, name: list[bytes], _: object, reply: Callable[[bytes], None], __: object
    ) -> None:
        asked = scan_name(b"".join(name))
        size = self._sizes.get(asked.key, DEFAULT_SIZE_BYTES)
        index = asked.segment or 0
        self.requests += not index
        if index < (count := segment_count(size)):
            data = self._app.make_data(
                _packet_name(asked.key, size, index),
                payload(asked.key, size, index),
                self._signer,
                freshness_period=_FRESHNESS_MS,
                final_block_id=encoding.Component.from_segment(count - 1),
            )
            with suppress(types.NetworkError):  # The face closed after the Interest was read.
                reply(data)


class Consumer:
    """Fetches objects, retransmits as NDN consumers do, and checks every byte."""

    def __init__(self, app: Any, lifetime_ms: int = 2000) -> None:
        self._app = app
        self._lifetime_ms = lifetime_ms
        self._fetching = WeakValueDictionary[bytes, asyncio.Lock]()
        self.retransmissions = 0

    async def fetch(self, name: bytes, size_bytes: int) -> str | None:
        """Fetch an object. Return None if it arrived intact, and otherwise what went wrong."""
        # Fetches of one name take turns. A router would take the second for a retransmission.
        async with self._fetching.setdefault(name, asyncio.Lock()):
            fault = await self._segment(name, size_bytes, 0)
            count = segment_count(size_bytes)
            for start in range(1, count, _SEGMENTS_AT_ONCE):
                if fault:
                    break
                window = range(start, min(start + _SEGMENTS_AT_ONCE, count))
                faults = await asyncio.gather(*(self._segment(name, size_bytes, i) for i in window))
                fault = next(filter(None, faults), None)
            return fault

    async def _segment(self, name: bytes, size_bytes: int, index: int) -> str | None:
        """Fetch and check one segment, with retries. Return None, or what went wrong."""
        fault = None
        for attempt in range(_TRIES):
            self.retransmissions += attempt > 0
            try:
                _, content, _ = await self._app.express(
                    _packet_name(name, size_bytes, index),
                    appv2.pass_all,
                    lifetime=self._lifetime_ms,
                )
            # python-ndn raises KeyError if the Data and the timeout come in one turn of the loop.
            except (types.InterestTimeout, KeyError):
                fault = "timed out"
            except types.InterestNack as nack:
                fault = f"Nack {nack.reason}"
                await asyncio.sleep(0.1 * 2**attempt)
            except types.InterestCanceled:  # python-ndn's form of our own cancellation
                raise asyncio.CancelledError from None
            except types.NetworkError:
                return "its router is gone"
            else:
                right = bytes(content or b"") == payload(name, size_bytes, index)
                return None if right else "wrong payload"
        return fault
