"""The settings of one nginx node that do not depend on the controller's plan."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from forecache_proto.addresses import Address
from forecache_proto.units import Capacity

SLICE_BYTES = 1 << 20
"""The size of a slice. Large objects, and those in which clients seek, are cached in slices."""
ANSWER_TIMEOUT_S = 5
"""How long nginx waits for the agent's answer, before it sends a miss to the origin."""
LONGEST_WAIT_S = 20
"""How long a miss waits for another request's fetch of its object, before it fetches by itself."""
_LONGEST_SOCKET_PATH_BYTES = 107


@dataclass(frozen=True)
class Site:
    """One node's addresses, folders and nginx, as given by the agent's flags."""

    name: str
    cache: Capacity
    listen: Sequence[Address]  # for clients
    peer_listen: Address  # for other nodes
    folder: Path  # for the cache, the log and the agent's state
    include: Path  # the file that the operator's configuration includes
    command: Sequence[str]  # the command that runs the operator's nginx
    advertise: str | None = None  # the host that neighbours send to, if not the one bound
    server_include: Path | None = None  # the operator's own directives, for the clients' server
    origin_ca: Path | None = None
    # The lifetime of a reply that states none. None means a guess from its Last-Modified date.
    fresh_s: int | None = None

    @property
    def objects(self) -> Path:
        """The folder of nginx's cache."""
        return self.folder / "objects"

    @property
    def addresses(self) -> Path:
        """The file from which the Lua scripts read the origins' addresses."""
        return self.folder / "addresses"

    @property
    def void_fetches(self) -> Path:
        """The file that tells the Lua scripts which fetches a purge has made void."""
        return self.folder / "void"

    @property
    def socket(self) -> Path:
        """The socket on which nginx asks the agent. It moves if its path would be too long."""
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
        """The address at which this machine can reach its own peer port."""
        at = self.peer_listen
        return Address("tcp", {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(at.host, at.host), at.port)


@lru_cache(maxsize=1 << 14)
def node_id(name: str) -> str:
    """Return an id for a node that is safe in headers and configuration, as its name may not be."""
    return "n" + hashlib.blake2b(name.encode(), digest_size=6).hexdigest()
