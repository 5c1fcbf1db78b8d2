"""The files that the agent keeps for its next start: the node's secret, and its last plan."""

import asyncio
import logging
import secrets
import threading
import time
from typing import NamedTuple

from google.protobuf.message import DecodeError

from forecache_agent.nginx.process import replace_file
from forecache_agent.nginx.site import Site
from forecache_agent.nginx.state import NodePlan
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.agent")

_SECRET_BYTES = 16
_SAVING_GAP_S = 1
_SHARE_OF_TIME = 0.1  # Saving a large plan may take at most this share of the time.


class Saved(NamedTuple):
    """A plan, with the epoch and version of the directive that produced it."""

    state: NodePlan
    epoch: int = 0
    version: int = 0  # 0 if there is no plan


def prepare(site: Site) -> bytes:
    """Create the folder, the include file and the secret if they are missing. Return the secret."""
    if not site.folder.exists():
        site.folder.mkdir(parents=True)
        site.folder.chmod(0o755)  # nginx's workers run as another user.
    site.include.touch(0o600)
    file = site.folder / "secret"
    if not file.exists() or file.stat().st_size != _SECRET_BYTES:
        replace_file(file, secrets.token_bytes(_SECRET_BYTES))
    return file.read_bytes()


def read(site: Site) -> Saved:
    """Return the saved plan, or an empty one if there is none or it is damaged."""
    file = site.folder / "plan"
    try:
        saved = pb.Directive.FromString(file.read_bytes())
        return Saved(NodePlan.of_directive(saved, site.cache), saved.epoch, saved.version)
    except FileNotFoundError:
        pass
    except (DecodeError, ValueError) as error:
        log.warning("%s cannot be used (%s), so the controller must send it all", file, error)
    return Saved(NodePlan())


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
