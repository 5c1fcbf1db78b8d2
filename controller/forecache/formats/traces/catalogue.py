"""The columns that demand files and traces share: who asks, for what, and how large it is."""

import hashlib
import re
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from random import Random

import numpy as np

from forecache.compute.memory import require_memory
from forecache.errors import InputError
from forecache.formats.reading import Reading, located
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.codes import Codes
from forecache.formats.tables.number_columns import SizeColumn
from forecache.model import DEFAULT_SIZE_BYTES, Link, Network, Node, Role
from forecache.model.arrays import Ints
from forecache_proto import names

# `node` and `name` are the network's own. A `client` and a `url` are mapped onto them.
COLUMNS = {
    "node": ("node", "nodeid", "nodename", "router"),
    "client": (
        "client", "clientid", "clientip", "clientaddress", "user", "userid", "consumer",
        "remoteaddr", "remotehost", "remoteip", "cip", "ip", "ipaddress", "srcip", "src", "host",
    ),
    "name": ("name", "objectname", "contentname"),
    "url": (
        "url", "uri", "requesturl", "requesturi", "csuristem", "path", "object", "objectid",
        "obj", "objid", "content", "contentid", "key", "item", "itemid", "resource", "file",
        "filename", "video", "videoid", "page", "request", "id",
    ),
    "size": (
        "size", "sizebytes", "bytes", "objectsize", "objsize", "contentlength", "length",
        "bytessent", "bodybytessent", "responsesize", "scbytes",
    ),
}  # fmt: skip
_MAX_NAME_BYTES = 900
_NAME_BYTES = 400  # of memory, with the room that tables take as they grow
_ONE_USER = Network(
    (Node("u", Role.USER), Node("o", Role.ORIGIN, prefix="/")), (Link("u", "o", 1),)
)
_SCHEME = re.compile(r"^(?:[a-z][a-z0-9+.-]*://|ndn:)", re.IGNORECASE)


class Catalogue:
    """Numbers the objects of a file in order of appearance, and finds each row's two ends."""

    def __init__(self, network: Network | None, reading: Reading) -> None:
        """With no network, every request enters at one user and goes to one origin."""
        self._anywhere = network is None
        self._network = network = network or _ONE_USER
        self._reading = reading
        self._users = network.with_role(Role.USER)
        self._nowhere = len(network.nodes)  # stands for the user of a request with no client
        self._prefixes = sorted(node.prefix for node in network.nodes if node.prefix)
        self._random = Random(1)
        self._nodes, self._clients = Codes(), Codes()
        self._objects = Codes()  # by what the file calls them
        self._names: list[str] = []
        self._by_name: dict[str, int] = {}  # of those made from URLs, since two may give one name
        self._checked_names = 100_000
        self._is_connected = bool(np.isfinite(network.paths.delay_ms).all())
        self._size_column = SizeColumn()
        self._sizes = np.zeros(0, dtype=np.int64)
        self.origin = np.zeros(0, dtype=np.int64)

    def read(self, batch: Batch) -> tuple[Ints, Ints]:
        """The node and the object of each row."""
        node, column = self._entry_nodes(batch), "url" if "url" in batch.columns else "name"
        if column == "name" and "node" in batch.columns:
            obj = batch.codes(column, self._objects, self._add)
        else:
            obj = batch.codes(column, self._objects, partial(self._add_urls, batch.source))
        if len(self._names) > 1.25 * self._checked_names:
            self._checked_names = len(self._names)
            require_memory(
                _NAME_BYTES * len(self._names) / 4,
                f"{batch.source}: reading on past {len(self._names):,} different names",
                "try a part of the file",
            )
        self._sizes = np.append(self._sizes, np.full(len(self.origin) - len(self._sizes), -1))
        if "size" in batch.columns:
            np.maximum.at(self._sizes, obj, self._size_column.read(batch).round().astype(np.int64))
        if not self._is_connected:
            cut_off = np.isinf(self._network.paths.delay_ms[node, self.origin[obj]])
            for row in np.flatnonzero(cut_off).tolist():
                with located(batch.source, batch.lines[row]):
                    self._network.require_path(node[row], self.origin[obj[row]])
        return node, obj

    def _entry_nodes(self, batch: Batch) -> Ints:
        if self._anywhere:
            return np.zeros(len(batch.lines), np.int64)
        if "node" in batch.columns:
            return batch.codes("node", self._nodes, partial(map, self._network.position))
        if not self._users:
            raise InputError(f"{batch.source}: it names no nodes, and the network has no users")
        node = np.full(len(batch.lines), self._nowhere)
        if "client" in batch.columns:
            users = partial(self._users_of, batch.source)
            node = batch.codes("client", self._clients, users, may_be_empty=True)
        if len(anonymous := np.flatnonzero(node == self._nowhere)):
            self._reading.note(f"{batch.source}: requests with no client enter at random users")
            node[anonymous] = [self._random.choice(self._users) for _ in range(len(anonymous))]
        return node

    def _users_of(self, source: Path, clients: list[str]) -> list[int]:
        users = self._users
        known = {self._network.names[user]: user for user in users} | {"": self._nowhere}
        if any(client not in known for client in clients):
            self._reading.note(
                f"{source}: each client enters at one user, chosen by a hash of its name"
            )
        return [known.get(client, users[_hash(client) % len(users)]) for client in clients]

    def _name(self, url: str, source: Path) -> str:
        """Any text becomes a valid name under some origin's prefix."""
        path = "/" + (_SCHEME.sub("", url).removeprefix("/") or "%2F")
        if len(path) > _MAX_NAME_BYTES // 4 and len(names.from_text(path)) > _MAX_NAME_BYTES:
            path = f"{path[:100]}/{hashlib.sha256(path.encode()).hexdigest()[:32]}"
        if names.components(path)[0] in (b"localhost", b"localhop"):  # NDN keeps these local.
            path = "/_" + path[1:]
        origin = self._network.origin_of(path)
        if not self._prefixes[1:] and origin is not None:
            return path
        if origin is not None and self._network.nodes[origin].prefix != "/":
            return path
        self._reading.note(
            f"{source}: each name goes under the prefix of an origin, chosen by a hash if need be"
        )
        return self._prefixes[_hash(url) % len(self._prefixes)].rstrip("/") + path

    def _add(self, new_names: list[str]) -> Iterator[int]:
        origin, first = self._network.origins_of(new_names), len(self._names)
        for homeless in np.flatnonzero(origin < 0)[:1].tolist():
            yield from range(first, first + homeless)
            self._network.require_origin(new_names[homeless])
        self._names += new_names
        self.origin = np.append(self.origin, origin)
        yield from range(first, len(self._names))

    def _add_urls(self, source: Path, urls: list[str]) -> list[int]:
        made = [self._name(url, source) for url in urls]
        new_names = [name for name in dict.fromkeys(made) if name not in self._by_name]
        self._by_name.update(zip(new_names, self._add(new_names), strict=True))
        return [self._by_name[name] for name in made]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._names)

    @property
    def size_bytes(self) -> Ints:
        """The largest size that any row gives each object."""
        return np.where(self._sizes < 0, DEFAULT_SIZE_BYTES, self._sizes)


def _hash(text: str) -> int:
    return zlib.crc32(text.encode())
