"""The objects of a trace or a demand file: their names, origins and sizes."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from forecache.compute.memory import require_memory
from forecache.formats.reading import located
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.codes import Codes
from forecache.formats.text.spellings import Spellings
from forecache.formats.traces.entries import crc
from forecache.model import DEFAULT_SIZE_BYTES, Link, Network, Node, Role
from forecache.model.arrays import Floats, Ints
from forecache_proto import names

_MAX_NAME_BYTES = 900
_LOCAL_SCOPES = (b"localhost", b"localhop")  # NDN keeps these from crossing the network.
_NAME_BYTES = 400  # the memory that one name takes, with the spare room of growing tables
_ONE_USER = Network(
    (Node("u", Role.USER), Node("o", Role.ORIGIN, prefix="/")), (Link("u", "o", 1),)
)
_SCHEME = re.compile(r"^(?:[a-z][a-z0-9+.-]*://|ndn:)", re.IGNORECASE)
_SITE = re.compile(r"^([a-zA-Z][a-zA-Z0-9+.-]*://[^/?]*?)(?::(?:80|443))?(?=[/?]|$)")


class Catalogue:
    """The objects seen so far, numbered in order of their first appearance.

    A file gives each object either as a name, which must lie under some origin's prefix, or as a
    URL or other text, from which a name is made. With no network, one origin holds every object.
    """

    def __init__(self, network: Network | None) -> None:
        self._network = network or _ONE_USER
        self._prefixes = sorted(node.prefix for node in self._network.nodes if node.prefix)
        self._spellings = Spellings()
        # Each object's number, by the text that the file has for it.
        self._by_url = Codes()
        self._by_stated_name = Codes()
        self._names: list[str] = []
        # Each object's number by its name. It is built only when two texts may give one name.
        self._numbers: dict[str, int] | None = None
        # The objects of writes are numbered apart, since many of them are never read.
        self._by_written_url = Codes()
        self._by_written_name = Codes()
        self._written: list[str] = []
        self._count_at_last_check = 100_000
        self._is_connected = bool(np.isfinite(self._network.paths.delay_ms).all())
        self.stated_bytes = np.zeros(0, dtype=np.int64)  # the largest that any row gives, or -1
        self.origin = np.zeros(0, dtype=np.int64)
        self.urls: list[str] | None = None if network else []  # each object as it was written
        self.has_urls = False
        self.remarks: dict[str, None] = {}

    def read(self, batch: Batch, node: Ints, size_bytes: Floats | None) -> Ints:
        """Return the number of each row's object, and add the objects that are new.

        Raises InputError if a row's node has no path to its object's origin.
        """
        column = "url" if "url" in batch.columns else "name"
        if column == "name" and "node" in batch.columns:
            obj = batch.codes(column, self._by_stated_name, self._add_names)
        else:
            obj = batch.codes(column, self._by_url, self._add_urls)
        self._check_memory(batch)
        unknown = np.full(len(self.origin) - len(self.stated_bytes), -1)
        self.stated_bytes = np.append(self.stated_bytes, unknown)
        if size_bytes is not None:
            np.maximum.at(self.stated_bytes, obj, size_bytes.round().astype(np.int64))
        if not self._is_connected:
            cut_off = np.isinf(self._network.paths.delay_ms[node, self.origin[obj]])
            for row in np.flatnonzero(cut_off).tolist():
                with located(batch.source, batch.lines[row]):
                    self._network.require_path(node[row], self.origin[obj[row]])
        return obj

    def read_writes(self, batch: Batch) -> Ints:
        """Return a provisional number for each row's object, which `written_objects` resolves."""
        column = "url" if "url" in batch.columns else "name"
        are_names = column == "name" and "node" in batch.columns

        def add(texts: list[str]) -> range:
            first = len(self._written)
            texts = self._spellings.first_of(texts)
            self._written += texts if are_names else map(self._name, texts)
            return range(first, len(self._written))

        self._check_memory(batch)
        known = self._by_written_name if are_names else self._by_written_url
        return batch.codes(column, known, add, may_be_empty=True)

    def written_objects(self) -> Ints:
        """Return the object for each provisional number, or -1 if that object is never read."""
        numbers = self._by_name() if self._written else {}
        return np.array([numbers.get(name, -1) for name in self._written], np.int64)

    def _check_memory(self, batch: Batch) -> None:
        count = len(self._names) + len(self._written)
        if count > 1.25 * self._count_at_last_check:
            self._count_at_last_check = count
            require_memory(
                _NAME_BYTES * count / 4,
                f"{batch.source}: reading on past {count:,} different names",
                "try a part of the file",
            )

    def _name(self, url: str) -> str:
        """Return a valid name, under some origin's prefix, for a URL or any other text."""
        url = _SITE.sub(lambda site: site[1].lower(), url) if "://" in url else url
        path = "/" + (_SCHEME.sub("", url).removeprefix("/") or "%2F")
        if len(path) > _MAX_NAME_BYTES // 4 and len(names.from_text(path)) > _MAX_NAME_BYTES:
            path = f"{path[:100]}/{hashlib.sha256(path.encode()).hexdigest()[:32]}"
        if path.startswith(("/l", "/%", "//")) and names.components(path)[0] in _LOCAL_SCOPES:
            path = "/_" + path[1:]
        if self._prefixes == ["/"]:
            return path
        origin = self._network.origin_of(path)
        if not self._prefixes[1:] and origin is not None:
            return path
        if origin is not None and self._network.nodes[origin].prefix != "/":
            return path
        remark = "a name under no origin's prefix is put under one, chosen by a hash of the name"
        self.remarks[remark] = None
        return self._prefixes[crc(url) % len(self._prefixes)].rstrip("/") + path

    def _add(self, new_names: list[str]) -> Iterator[int]:
        """Add objects, and yield their numbers. Raises InputError at one that has no origin."""
        origin = self._network.origins_of(new_names)
        first = len(self._names)
        for homeless in np.flatnonzero(origin < 0)[:1].tolist():
            yield from range(first, first + homeless)
            self._network.require_origin(new_names[homeless])
        self._names += new_names
        if self.urls is not None:
            self.urls += new_names
        self.origin = np.append(self.origin, origin)
        yield from range(first, len(self._names))

    def _by_name(self) -> dict[str, int]:
        if self._numbers is None:
            self._numbers = {name: obj for obj, name in enumerate(self._names)}
        return self._numbers

    def _add_once(self, names: list[str]) -> list[int]:
        """Return the number of each name, and add only the names that are new."""
        numbers = self._by_name()
        new_names = [name for name in dict.fromkeys(names) if name not in numbers]
        numbers.update(zip(new_names, self._add(new_names), strict=True))
        return [numbers[name] for name in names]

    def _add_names(self, texts: list[str]) -> Iterable[int]:
        names = self._spellings.first_of(texts)
        if self._numbers is None and names == texts:
            return self._add(names)
        for homeless in np.flatnonzero(self._network.origins_of(names) < 0)[:1].tolist():
            # The objects before it come first, so that the error gets the right line.
            return chain(self._add_once(names[:homeless]), self._add(names[homeless:]))
        return self._add_once(names)

    def _add_urls(self, urls: list[str]) -> list[int]:
        self.has_urls = True
        urls = self._spellings.first_of(urls)
        objects = self._add_once([self._name(url) for url in urls])
        if self.urls is not None:
            for obj, url in zip(objects, urls, strict=True):
                self.urls[obj] = url
        return objects

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._names)

    def name(self, obj: int) -> str:
        return self._names[obj]

    @property
    def size_bytes(self) -> Ints:
        return np.where(self.stated_bytes < 0, DEFAULT_SIZE_BYTES, self.stated_bytes)

    def default_size_remark(self) -> str | None:
        """Return a note on the objects that have no size, or None if all have one."""
        if not (lacking := int(np.count_nonzero(self.stated_bytes < 0))):
            return None
        which = (
            "no object has a"
            if lacking == len(self._names)
            else f"{lacking:,} of the objects have no"
        )
        return f"{which} size, so {DEFAULT_SIZE_BYTES:,} bytes stands in"
