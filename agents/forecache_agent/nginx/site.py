"""What one node's nginx is, whatever the plan."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from forecache_proto.addresses import Address
from forecache_proto.units import Capacity

PINNED, REACTIVE = "pinned", "reactive"
"""The parts of the cache. Each is a folder, and a zone of nginx's."""
_LARGE_BYTES = 10**9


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
    fresh_s: int = 600  # for a reply that does not say how long it is fresh

    @property
    def log(self) -> Path:
        return self.folder / "requests.log"

    @property
    def own_peer_address(self) -> Address:
        """Where this machine reaches the peers' server."""
        at = self.peer_listen
        return Address("tcp", {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(at.host, at.host), at.port)

    @property
    def is_trimmed_by_agent(self) -> bool:
        """nginx evicts by blocks of disk, every 10 s or so. That suits only a large cache."""
        return not self.cache.in_bytes or self.cache.amount < _LARGE_BYTES


def node_id(name: str) -> str:
    """What stands for a node in a configuration and in headers, where its name may not."""
    return "n" + hashlib.blake2b(name.encode(), digest_size=6).hexdigest()
