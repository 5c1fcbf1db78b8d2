"""Controlling the operator's nginx: checking and loading a configuration, and probing it."""

import asyncio
import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from forecache_agent.nginx.configuration import Configuration
from forecache_agent.nginx.files import Headers, parse_headers
from forecache_agent.nginx.site import Site
from forecache_proto.addresses import Address

_COMMAND_TIMEOUT_S = 120
_LOAD_TIMEOUT_S = 15
_PROBE_TIMEOUT_S = 3
_FILL_TIMEOUT_S = 3600  # nginx gives up far sooner on an origin that has stalled.
QUICK_PARSING = {"MALLOC_TOP_PAD_": str(8 << 20)}
"""An environment in which nginx parses its configuration faster.

nginx allocates and frees a megabyte for each `map`. This stops glibc from returning it each time.
"""
_HANDOVER_S = 0.12  # Old workers accept requests for 100 ms after the new ones have started.


class RejectedError(Exception):
    """nginx could not be given a configuration. The previous one is still in place."""


class Reply(NamedTuple):
    """An HTTP reply from a node's peer port."""

    status: int  # 0 if no valid reply came
    headers: Headers
    body: bytes


async def call(
    at: Address,
    secret: str,
    timeout_s: float,
    target: bytes = b"GET /",
    lane: str = "probe",
    trail: str = "f",
    headers: str = "",
    body: bytes = b"",
) -> Reply:
    """Send one request to a node's peer port, and return the reply.

    By default the request is a probe. Raises OSError, which includes TimeoutError.
    """
    headers += f"Forecache-Secret: {secret}\r\nForecache-Lane: {lane}\r\n"
    headers += f"Forecache-Trail: {trail}\r\n"
    if body:
        target = b"POST /"
        headers += f"Content-Length: {len(body)}\r\n"
    async with asyncio.timeout(timeout_s):
        reader, writer = await asyncio.open_connection(at.host, at.port)
        with contextlib.closing(writer):
            writer.write(b"%s HTTP/1.0\r\n%s\r\n%s" % (target, headers.encode(), body))
            head, _, content = (await reader.read()).partition(b"\r\n\r\n")
    status = head[9:12]
    return Reply(int(status) if status.isdigit() else 0, parse_headers(head), content)


class Nginx:
    """The nginx that this agent directs. The agent reloads it, but never starts or stops it."""

    def __init__(self, site: Site, secret: str) -> None:
        self._site = site
        self._secret = secret
        self._installing = asyncio.Lock()
        # nginx's count of connections at the last probe. A count that falls shows a restart.
        self._connections = 0
        self._listing = b""  # the output of `nginx -T` from the first install, kept for reuse
        self.installed: Configuration | None = None
        self.reloads = 0
        self.restarts = 0  # how many restarts the probes have noticed

    async def fill(self, url: bytes, lane: str, headers: str) -> Reply:
        """Make nginx fetch an object, with a HEAD request. Raises OSError."""
        at = self._site.own_peer_address
        return await call(at, self._secret, _FILL_TIMEOUT_S, b"HEAD " + url, lane, headers=headers)

    async def mark_log(self) -> bool:
        """Make nginx add a mark to its request log, and return whether it did."""
        at = self._site.own_peer_address
        try:
            return (await call(at, self._secret, _PROBE_TIMEOUT_S, trail="mark")).status == 204
        except OSError:
            return False

    async def loaded(self) -> str | None:
        """Return the digest of the configuration that nginx runs, or None if it does not answer."""
        before = self._connections
        try:
            reply = await call(self._site.own_peer_address, self._secret, _PROBE_TIMEOUT_S)
        except OSError:
            self._connections = sys.maxsize if before else 0
            return None
        digest, _, connections = reply.body.decode("latin-1").partition(" ")
        if connections.isdecimal():
            self._connections = int(connections)
            self.restarts += self._connections <= before
        return digest

    async def is_current(self) -> bool:
        """Return whether nginx answers, after reloading it if it runs an outdated configuration."""
        loaded = await self.loaded()
        if loaded is None or self.installed is None or loaded == self.installed.digest:
            return loaded is not None
        async with self._installing:
            with contextlib.suppress(RejectedError):
                if await self.loaded() != self.installed.digest:
                    await self._reload(self.installed.digest)
        return await self.loaded() is not None

    async def signal(self, name: str) -> bool:
        """Run `nginx -s NAME`, and return False if that fails, as it does when nginx is stopped."""
        return not (await self._run("-s", name)).returncode

    async def includes_our_file(self) -> bool:
        """Return whether nginx's configuration includes the agent's file.

        Raises RejectedError if the configuration is invalid.
        """
        listed = (self._listing or await self._checked("-T")).splitlines()
        self._listing = b""
        heading = b"# configuration file "
        files = (line[len(heading) : -1] for line in listed if line.startswith(heading))
        return any(
            Path(os.fsdecode(file)).resolve() == self._site.include.resolve() for file in files
        )

    async def install(self, new: Configuration) -> None:
        """Write a configuration, check it and reload nginx, or raise RejectedError.

        If nginx is not running, it will load the configuration when it starts.
        """
        if new != self.installed:
            async with self._installing:
                await self._install(new)

    async def _install(self, new: Configuration) -> None:
        # Do not signal an nginx that is dead, since its pid file may now name another program.
        may_signal = self.installed is None or await self.loaded() is not None
        try:
            old = await asyncio.to_thread(self._site.include.read_bytes)
            await asyncio.to_thread(replace_file, self._site.include, new.text)
        except OSError as error:
            raise RejectedError(f"cannot write {self._site.include}: {error.strerror}") from None
        try:
            listing = await self._checked("-T")
            self._listing = listing if self.installed is None else b""
            if may_signal and await self.loaded() != new.digest:
                await self._reload(new.digest)
        except RejectedError:
            with contextlib.suppress(OSError):
                await asyncio.to_thread(replace_file, self._site.include, old)
            raise
        self.installed = new

    async def _reload(self, digest: str) -> None:
        if not await self.signal("reload"):
            return
        deadline = time.monotonic() + _LOAD_TIMEOUT_S
        while await self.loaded() != digest:
            if time.monotonic() > deadline:
                raise RejectedError("nginx did not load the configuration; its error log says why")
            await asyncio.sleep(0.02)
        self.reloads += 1
        await asyncio.sleep(_HANDOVER_S)

    async def _checked(self, flag: str) -> bytes:
        if (done := await self._run("-q", flag)).returncode:
            lines = done.stderr.decode(errors="replace").splitlines() or ["it gave no reason"]
            cause = next((line for line in lines if "[emerg]" in line), lines[0])
            raise RejectedError(f"nginx refuses its configuration: {cause}")
        return done.stdout

    async def _run(self, *flags: str) -> subprocess.CompletedProcess[bytes]:
        command = [*self._site.command, *flags]

        def run() -> subprocess.CompletedProcess[bytes]:
            try:
                return subprocess.run(
                    command,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    env=os.environ | QUICK_PARSING,
                    timeout=_COMMAND_TIMEOUT_S,
                )
            except (OSError, subprocess.TimeoutExpired) as error:
                return subprocess.CompletedProcess(command, 1, b"", str(error).encode())

        return await asyncio.to_thread(run)


def replace_file(path: Path, content: bytes, mode: int = 0o600) -> None:
    """Replace a file atomically and durably. By default only its owner may read it."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            os.fchmod(file.fileno(), mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        draft.unlink(missing_ok=True)
        raise
