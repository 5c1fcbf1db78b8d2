"""What the agent keeps beside the cache, for its next start."""

import asyncio
import logging
import secrets
import threading
import time
from typing import NamedTuple

from google.protobuf.message import DecodeError

from forecache_agent.nginx.process import replace_file
from forecache_agent.nginx.site import Site
from forecache_agent.nginx.state import State
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.agent")

_SECRET_BYTES = 16
_SAVING_GAP_S = 1
_SHARE_OF_TIME = 0.1  # that saving a large plan may take


class Saved(NamedTuple):
    state: State
    epoch: int = 0
    version: int = 0  # or 0 if there is no plan


def prepare(site: Site) -> bytes:
    """Make what is missing, and return the node's secret, which its neighbours are given."""
    if not site.folder.exists():
        site.folder.mkdir(parents=True)
        site.folder.chmod(0o755)  # nginx's workers are another user.
    site.include.touch(0o600)
    file = site.folder / "secret"
    if not file.exists() or file.stat().st_size != _SECRET_BYTES:
        replace_file(file, secrets.token_bytes(_SECRET_BYTES))
    return file.read_bytes()


def read(site: Site) -> Saved:
    file = site.folder / "plan"
    try:
        saved = pb.Directive.FromString(file.read_bytes())
        return Saved(State.of_directive(saved, site.cache), saved.epoch, saved.version)
    except FileNotFoundError:
        pass
    except (DecodeError, ValueError) as error:
        log.warning("%s cannot be used (%s), so the controller must send it all", file, error)
    return Saved(State())


class Saver:
    """Saves the plan in the background, so that no directive waits for the disk.

    After a crash the saved plan may be some seconds old. The controller then sends the whole plan.
    """

    def __init__(self, site: Site) -> None:
        self._file = site.folder / "plan"
        self._latest: Saved | None = None
        self._written: Saved | None = None
        self._is_due = asyncio.Event()
        self._writing = threading.Lock()

    def save_soon(self, saved: Saved) -> None:
        self._latest = saved
        self._is_due.set()

    async def keep_saving(self) -> None:
        while await self._is_due.wait():
            self._is_due.clear()
            began = time.monotonic()
            await asyncio.to_thread(self._write)
            await asyncio.sleep(max(_SAVING_GAP_S, (time.monotonic() - began) / _SHARE_OF_TIME))

    def close(self) -> None:
        self._write()

    def _write(self) -> None:
        with self._writing:
            if (saved := self._latest) is self._written or saved is None:
                return
            self._written = saved
            content = saved.state.as_directive(saved.epoch, saved.version).SerializeToString()
            try:
                replace_file(self._file, content)
            except OSError as error:
                log.warning("the plan is in force, but could not be saved: %s", error)
