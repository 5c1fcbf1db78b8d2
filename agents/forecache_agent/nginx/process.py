"""The operator's nginx: having it check and load a configuration, and asking it for things."""

import asyncio
import contextlib
import errno
import os
import subprocess
import time
from pathlib import Path

from forecache_agent.nginx.configuration import Configuration
from forecache_agent.nginx.site import Site

_COMMAND_TIMEOUT_S, _LOAD_TIMEOUT_S, _PROBE_TIMEOUT_S = 120, 15, 3
_HANDOVER_S = 0.12  # For 100 ms after new workers have started, the old ones go on as before.


class RejectedError(Exception):
    """nginx does not run the configuration. The one before it is back in place."""


class Nginx:
    def __init__(self, site: Site, secret: str) -> None:
        self._site, self._secret = site, secret
        self.installed: Configuration | None = None
        self.reloads = 0

    async def request(self, method: str, url: bytes, lane: str, timeout_s: float | None) -> bytes:
        """All of the reply to a fill or a probe. Raises OSError, which a time-out is too."""
        at = self._site.own_peer_address
        headers = (
            f"Forecache-Secret: {self._secret}\r\nForecache-Lane: {lane}\r\nForecache-Trail: f"
        )
        async with asyncio.timeout(timeout_s):
            reader, writer = await asyncio.open_connection(at.host, at.port)
            with contextlib.closing(writer):
                writer.write(
                    b"%s %s HTTP/1.0\r\n%s\r\n\r\n" % (method.encode(), url, headers.encode())
                )
                return await reader.read()

    async def loaded(self) -> str | None:
        """The digest of the configuration that it runs, or None if it does not answer."""
        try:
            reply = await self.request("GET", b"/", "probe", _PROBE_TIMEOUT_S)
        except OSError:
            return None
        return reply.partition(b"\r\n\r\n")[2].decode("latin-1")

    async def signal(self, name: str) -> bool:
        """False if it is not running."""
        return not (await self._run("-s", name)).returncode

    async def includes_our_file(self) -> bool:
        """Raises RejectedError if its configuration is faulty in some other way."""
        listed = (await self._checked("-T")).splitlines()
        heading = b"# configuration file "
        files = (line[len(heading) : -1] for line in listed if line.startswith(heading))
        return any(
            Path(os.fsdecode(file)).resolve() == self._site.include.resolve() for file in files
        )

    async def install(self, new: Configuration) -> None:
        """If nginx is not running, it finds the configuration when it starts."""
        if new == self.installed:
            return
        # A dead nginx may have left the id of a process that is now some other program's.
        may_signal = self.installed is None or await self.loaded() is not None
        try:
            old = await asyncio.to_thread(self._site.include.read_bytes)
            await asyncio.to_thread(replace_file, self._site.include, new.text)
        except OSError as error:
            raise RejectedError(f"cannot write {self._site.include}: {error.strerror}") from None
        try:
            await self._checked("-t")
            if may_signal and await self.loaded() != new.digest:
                await self.reload(new.digest)
        except RejectedError:
            with contextlib.suppress(OSError):
                await asyncio.to_thread(replace_file, self._site.include, old)
            raise
        self.installed = new

    async def reload(self, digest: str) -> None:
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
            if '"map_hash_' in cause:
                cause += "; include Forecache's file before any map, and set no map_hash_ size"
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
                    timeout=_COMMAND_TIMEOUT_S,
                )
            except (OSError, subprocess.TimeoutExpired) as error:
                return subprocess.CompletedProcess(command, 1, b"", str(error).encode())

        return await asyncio.to_thread(run)


def replace_file(path: Path, content: bytes) -> None:
    """Whole or not at all, and for its owner's eyes only.

    On a full disk, content of the same length is written over the old. That is how the
    configuration that stops nginx from storing gets there.
    """
    draft = path.with_name(f".{path.name}.new")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        if not (is_full and path.exists() and path.stat().st_size == len(content)):
            raise
        with path.open("r+b") as old:
            old.write(content)
