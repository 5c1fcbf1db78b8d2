"""The file that --clients names, which says at which node each client's requests enter.

Each line has a key and a node. The key is a range of addresses, such as `192.0.2.0/24`, or a label,
such as a country's code. The key `*` or `default` stands for all other clients.
"""

import ipaddress
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from unicodedata import normalize

from forecache.errors import InputError, quoted
from forecache.formats.reading import Reading, located
from forecache.formats.tables.headings import heading
from forecache.formats.tables.short import cells_of, delimiter_of, without_comment
from forecache.formats.text.decoding import read_document

_OTHERS = ("*", "default")
_NODE_HEADINGS = ("node", "nodename", "nodeid", "router", "user", "site", "pop")
_MAPPED_IPV4 = "::ffff:"

Range = ipaddress.IPv4Network | ipaddress.IPv6Network


class ClientMap:
    """A lookup from a client's address or label to the index of a node."""

    def __init__(self, path: Path, entry_at: Callable[[str], int], reading: Reading) -> None:
        """Read the file. `entry_at` returns the index of a node, or raises InputError."""
        self.path = path
        self._labels: dict[str, int] = {}
        # For each IP version and number of host bits, a map from a range's prefix to its node.
        self._ranges: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)
        entries: dict[str, int] = {}
        for number, (*key, node) in _rows(path, read_document(path, reading)):
            with located(path, number):
                if node not in entries:
                    entries[node] = entry_at(node)
                self._add("-".join(key), entries[node])
        if not entries:
            raise InputError(f"{path}: the file maps no client to a node")
        self._narrowest_first = sorted(self._ranges)
        self.others = next((self._labels[key] for key in _OTHERS if key in self._labels), None)

    def _add(self, key: str, node: int) -> None:
        earlier = []
        for each in (ranges := _ranges_of(key)):
            free = each.max_prefixlen - each.prefixlen
            table = self._ranges[each.version, free]
            earlier.append(table.setdefault(int(each.network_address) >> free, node))
        if not ranges:
            earlier.append(self._labels.setdefault(_folded(key), node))
        if set(earlier) != {node}:
            raise InputError(f"{quoted(key)} already has another node")

    def find(self, client: str) -> int | None:
        """Return a client's node, or None if no line covers the client.

        A label matches whatever its case. An address matches the narrowest range that holds it.
        """
        if (node := self._labels.get(_folded(client))) is not None or not self._ranges:
            return node
        try:
            address = ipaddress.ip_address(client.removeprefix(_MAPPED_IPV4))
        except ValueError:
            return None
        tables = (key for key in self._narrowest_first if key[0] == address.version)
        nodes = (self._ranges[key].get(int(address) >> key[1]) for key in tables)
        return next((node for node in nodes if node is not None), None)

    def covers(self, clients: Sequence[str]) -> int:
        """Return how many of these clients some line covers."""
        return sum(self.find(client) is not None for client in clients)


def _folded(label: str) -> str:
    return normalize("NFC", label).casefold()


def _rows(path: Path, document: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and cells: a key and a node, or a range's two ends and a node.

    A line of YAML, such as `DE: berlin`, is read as a row too.
    """
    lines = [
        (number, without_comment(line.strip()))
        for number, line in enumerate(document.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    delimiter = delimiter_of([line for _, line in lines])
    rows = [(number, cells) for number, line in lines if (cells := _cells(line, delimiter))]
    for at, (_, cells) in enumerate(rows[:5]):
        nodes = [place for place, cell in enumerate(cells) if heading(cell) in _NODE_HEADINGS]
        if nodes and len(cells) > 1:  # It is a header.
            rows = [
                (number, row if len(row) > len(cells) else _key_and_node(row, nodes[-1]))
                for number, row in rows[at + 1 :]
            ]
            break
    for number, cells in rows:
        is_range = len(cells) == 3 and all(map(_is_address, cells[:2]))
        if not (len(cells) == 2 or is_range) or not all(cells):
            raise InputError(
                f"{path}:{number}: expected a range or a label, and a node, as in "
                "192.0.2.0/24,north"
            )
        yield number, cells


def _key_and_node(cells: list[str], node: int) -> list[str]:
    """Return a row's key, from the first one or two other columns, followed by its node."""
    others = cells[:node] + cells[node + 1 :]
    is_range = len(others) > 1 and all(map(_is_address, others[:2]))
    return others[: 1 + is_range] + cells[node : node + 1]


def _cells(line: str, delimiter: str | None) -> list[str]:
    delimiter = delimiter if delimiter and delimiter in line else delimiter_of([line])
    cells = line.split(": ", 1) if ": " in line and not delimiter else cells_of(line, delimiter)
    cells = [cell.strip(" \"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text.strip())
    except ValueError:
        return False
    return True


def _ranges_of(key: str) -> list[Range]:
    """Return the ranges of addresses that a key covers. The list is empty for a label."""
    first, dash, last = key.partition("-")
    try:
        if dash and _is_address(first):
            ends = (ipaddress.ip_address(end.strip()) for end in (first, last))
            return list(ipaddress.summarize_address_range(*ends))
        if _is_address(key.partition("/")[0]) or re.fullmatch(r"[\d.]+/\d+", key):
            return [ipaddress.ip_network(key, strict=False)]
    except (ValueError, TypeError):
        raise InputError(f"{quoted(key)} is not a range of addresses") from None
    return []
