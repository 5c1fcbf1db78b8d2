"""Finding the node at which each request enters the network."""

import re
import zlib
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from random import Random
from unicodedata import normalize

import numpy as np

from forecache.errors import InputError, quoted
from forecache.formats.reading import Reading, counted
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.codes import Codes
from forecache.formats.traces.client_map import ClientMap
from forecache.model import Network, Role
from forecache.model.arrays import Ints

_LOPSIDED = 0.9  # A user with this share of the requests causes a warning.
_LEAST_REQUESTS = 10  # A shorter trace is too short to judge how its clients are spread.
_WITH_PORT_OR_PROXIES = re.compile(r"(?:(\d+\.\d+\.\d+\.\d+)|\[([\w:.]+)\])(?::\d+)?(?:,.*)?")


def crc(text: str) -> int:
    return zlib.crc32(text.encode())


def address_of(client: str) -> str:
    """Return a client's address without its port, which differs between connections."""
    match = _WITH_PORT_OR_PROXIES.fullmatch(client)
    return (match[1] or match[2]) if match else "" if client == "-" else client


class Entries:
    """The assignment of requests to the nodes at which they enter.

    A row that names a node enters there. A row that names a client enters where the map of clients
    says, or else at a user chosen by a hash of the client. A row with neither enters at a random
    user. With no network, the nodes or clients are only numbered, in `labels`.
    """

    def __init__(self, network: Network | None, reading: Reading) -> None:
        self._network = network
        self._users = network.with_role(Role.USER) if network else []
        self._nowhere = len(network.nodes) if network else 0  # for a request with no client
        self._random = Random(1)
        self._nodes = Codes()
        self._clients = Codes()
        self._requests = np.zeros(0, np.int64)  # how many rows with a client enter at each node
        self.has_placed = False  # whether the user has named a node for any request
        self.labels = {"": 0}
        self.remarks: dict[str, None] = {}
        self.map = (
            ClientMap(Path(reading.clients), self.entry_at, reading) if reading.clients else None
        )
        self._unmapped: dict[str, None] = {}
        self._mapped = 0

    def read(self, batch: Batch) -> Ints:
        """Return the index of the node at which each row enters."""
        network = self._network
        if "node" in batch.columns:
            find = partial(map, network.position) if network else self._numbered
            return batch.codes("node", self._nodes, find, may_be_empty=not network)
        node = np.full(len(batch), self._nowhere)
        if network and not self._users:
            raise InputError(f"{batch.source}: it names no nodes, and the network has no users")
        if "client" in batch.columns:
            node = batch.codes("client", self._clients, self._of_clients, may_be_empty=True)
            counts = np.bincount(node, minlength=max(len(self._requests), self._nowhere + 1))
            counts[: len(self._requests)] += self._requests
            self._requests = counts
        if network and len(anonymous := np.flatnonzero(node == self._nowhere)):
            self.remarks["requests with no client enter at random users"] = None
            node[anonymous] = [self._random.choice(self._users) for _ in range(len(anonymous))]
        return node

    def read_writes(self, batch: Batch) -> Ints:
        """Return the node at which each write enters. One that names none enters at a user."""
        node = np.full(len(batch), self._nowhere)
        if "node" in batch.columns:
            is_named = (batch.columns["node"].text != "").to_numpy()
            node[is_named] = self.read(batch.where(is_named))
        elif "client" in batch.columns and (self._users or not self._network):
            node = batch.codes("client", self._clients, self._of_clients, may_be_empty=True)
        return np.where(node == self._nowhere, next(iter(self._users), 0), node)

    def entry_at(self, name: str) -> int:
        """Return the index of a node that the user names. A router stands for its attached user."""
        self.has_placed = True
        if self._network is None:
            return self._numbered([name])[0]
        node = self._network.position(name)
        users = (other for other in self._network.neighbours[node] if other in self._users)
        return next(users, node) if self._network.nodes[node].role == Role.ROUTER else node

    def _numbered(self, labels: list[str]) -> list[int]:
        return [self.labels.setdefault(label, len(self.labels)) for label in labels]

    def _of_clients(self, cells: list[str]) -> list[int]:
        clients = [normalize("NFC", address_of(cell)) for cell in cells]
        if self.map is None:
            return self._by_name(clients)
        nodes = {client: self.map.find(client) for client in clients}
        unmapped = [client for client, node in nodes.items() if node is None]
        self._mapped += len(nodes) - len(unmapped)
        self._unmapped |= dict.fromkeys(unmapped)
        others = self._by_name(unmapped) if self.map.others is None else repeat(self.map.others)
        found = {client: node for client, node in nodes.items() if node is not None}
        return list(map((found | dict(zip(unmapped, others, strict=False))).__getitem__, clients))

    def _by_name(self, clients: list[str]) -> list[int]:
        """Return a user for each client: the user of that name, or else one chosen by a hash."""
        users = self._users
        if self._network is None:
            return self._numbered(clients)
        known = {normalize("NFC", self._network.names[user]): user for user in users}
        known[""] = self._nowhere
        if any(client not in known for client in clients):
            which = "each other client" if self.map else "each client"
            self.remarks[f"{which} enters at one user, chosen by a hash of its name"] = None
        return [known.get(client, users[crc(client) % len(users)]) for client in clients]

    def map_remark(self) -> str | None:
        """Return a note on how many clients the map covered. Raises InputError if none."""
        if self.map is None:
            return None
        examples = ", ".join(map(quoted, islice(self._unmapped, 3)))
        if not self._mapped and self.map.others is None:
            raise InputError(
                f"{self.map.path}: no line is for a client of the trace"
                + (f", such as {examples}" if examples else "")
                + "; --column client=HEADING says where the clients are"
            )
        others = f", and none for {len(self._unmapped):,}, such as {examples}" if examples else ""
        return f"{self.map.path} has a line for {counted(self._mapped, 'client')}{others}"

    def warning(self) -> str | None:
        """Return a warning if nearly all requests enter at one user, or else None.

        That usually means that the log has a proxy's address in place of the client's.
        """
        counts = np.where(np.arange(len(self._requests)) == self._nowhere, 0, self._requests)
        total = int(self._requests.sum())
        if total < _LEAST_REQUESTS or counts.max() < _LOPSIDED * total or len(self._users) == 1:
            return None
        if self._network:
            where = f"enter at one user, {quoted(self._network.names[counts.argmax()])}"
        else:
            where = f"are from one client, {quoted(list(self.labels)[counts.argmax()])}"
        return (
            f"warning: {counts.max() / total:.0%} of requests {where}; if the client is a proxy, "
            "--column client=HEADING names the real one, and --column client=none spreads them"
        )
