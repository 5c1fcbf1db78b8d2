"""What the agent keeps beside the cache, for its next start."""

import logging
import secrets
from typing import NamedTuple

from google.protobuf.message import DecodeError

from forecache_agent.nginx.process import replace_file
from forecache_agent.nginx.site import Site
from forecache_agent.nginx.state import State
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.agent")

_SECRET_BYTES = 16


class Saved(NamedTuple):
    state: State
    epoch: int = 0
    version: int = 0  # or 0 if there is no plan


def prepare(site: Site) -> bytes:
    """Make what is missing, and return the node's secret, which neighbours' configurations hold."""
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


def write(site: Site, saved: Saved) -> None:
    content = saved.state.as_directive(saved.epoch, saved.version).SerializeToString()
    try:
        replace_file(site.folder / "plan", content)
    except OSError as error:
        log.warning("the plan is in force, but could not be saved: %s", error)
