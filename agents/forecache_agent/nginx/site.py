"""What one node's nginx is, whatever the plan."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from forecache_proto.addresses import Address
from forecache_proto.units import Capacity

SLICE_BYTES = 1 << 20
"""The length of the ranges in which large objects, and those that clients seek in, are kept."""
ANSWER_TIMEOUT_S = 5
"""How long nginx waits for the agent's answer, before it sends a miss to the origin."""
LONGEST_WAIT_S = 20
"""How long a miss waits for another request's fetch of its object, before it fetches by itself."""
_LONGEST_SOCKET_PATH_BYTES = 107


@dataclass(frozen=True)
class Site:
    name: str
    cache: Capacity
    listen: Sequence[Address]  # for clients
    peer_listen: Address  # for other nodes
    folder: Path  # for the cache, the log and the agent's state
    include: Path  # the file that the operator's configuration includes
    command: Sequence[str]  # that runs the operator's nginx
    advertise: str | None = None  # the host that neighbours send to, if not the one bound
    server_include: Path | None = None  # the operator's own directives, for the clients' server
    origin_ca: Path | None = None
    fresh_s: int | None = None  # for a reply that does not say; None guesses from Last-Modified

    @property
    def objects(self) -> Path:
        """The folder of nginx's cache."""
        return self.folder / "objects"

    @property
    def addresses(self) -> Path:
        """The file from which the Lua scripts read the origins' addresses."""
        return self.folder / "addresses"

    @property
    def socket(self) -> Path:
        """Where nginx asks the agent. A Unix socket's path must be short."""
        usual = self.folder / "agent.sock"
        if len(os.fsencode(usual)) <= _LONGEST_SOCKET_PATH_BYTES:
            return usual
        return self.include.with_suffix(".sock")

    @property
    def fetch_log(self) -> Path:
        return self.folder / "fetches.log"

    @property
    def log(self) -> Path:
        return self.folder / "requests.log"

    @property
    def own_peer_address(self) -> Address:
        """Where this machine reaches the peers' server."""
        at = self.peer_listen
        return Address("tcp", {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(at.host, at.host), at.port)


@lru_cache(maxsize=1 << 14)
def node_id(name: str) -> str:
    """What stands for a node in a configuration and in headers, where its name may not."""
    return "n" + hashlib.blake2b(name.encode(), digest_size=6).hexdigest()
