"""The files of nginx's cache. Each is named by the MD5 of its URL, and removing it releases it."""

import contextlib
import hashlib
import os
import re
import shutil
from collections import Counter, OrderedDict
from collections.abc import Collection, Iterator
from pathlib import Path

from forecache_proto.units import Capacity

_KEY = re.compile(rb"\nKEY: (/[^\n]*)\n")
_HEADER_BYTES = 8192
_MOST_VARIANTS = 2  # of a pin whose reply has Vary, beside its first


def file_name(url: bytes) -> str:
    return hashlib.md5(url, usedforsecurity=False).hexdigest()


class Part:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def holds(self, url: bytes) -> bool:
        return self._path(file_name(url)).exists()

    def remove(self, url: bytes) -> None:
        self._remove(file_name(url))

    def _path(self, name: str) -> Path:
        return self._folder.joinpath(name[-2:], name)

    def _remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._path(name).unlink()

    def _files(self) -> Iterator[os.DirEntry[str]]:
        """Those that nginx is still writing have longer names."""
        for level in range(256):
            with (
                contextlib.suppress(FileNotFoundError),
                os.scandir(f"{self._folder}/{level:02x}") as found,
            ):
                yield from (entry for entry in found if len(entry.name) == 32)


class PinnedPart(Part):
    def sweep(self, urls: Collection[bytes]) -> set[bytes]:
        """Remove all but these objects, and return those of them that are held."""
        wanted = {file_name(url): url for url in urls}
        held, variants = set(), Counter[bytes | None]()
        for entry in self._files():
            if entry.name in wanted:
                held.add(wanted[entry.name])
                continue
            variants[url := _url_in(entry.path)] += 1
            if url not in urls or variants[url] > _MOST_VARIANTS:
                self._remove(entry.name)
        return held


def _url_in(path: str) -> bytes | None:
    with contextlib.suppress(OSError), Path(path).open("rb") as file:
        if found := _KEY.search(file.read(_HEADER_BYTES)):
            return found[1]
    return None


class ReactivePart(Part):
    """It follows nginx's LRU order from the log, and can evict sooner than nginx would."""

    def __init__(self, folder: Path, capacity: Capacity, evicts: bool) -> None:
        super().__init__(folder)
        self._capacity, self._evicts = capacity, evicts
        found = []
        for entry in self._files():
            with contextlib.suppress(FileNotFoundError):
                found.append((entry.stat().st_mtime, entry.name, entry.stat().st_size))
        self._weights = OrderedDict(
            (name, capacity.weight(size)) for _, name, size in sorted(found)
        )
        self.weight = sum(self._weights.values())

    def on_use(self, url: bytes, size_bytes: int, was_hit: bool) -> None:
        name = file_name(url)
        if was_hit and name in self._weights:
            self._weights.move_to_end(name)
            return
        self.forget(url)
        with contextlib.suppress(FileNotFoundError):
            file_bytes = self._path(name).stat().st_size
            self._weights[name] = self._capacity.weight(min(size_bytes or file_bytes, file_bytes))
            self.weight += self._weights[name]
            if self._weights[name] > self._capacity.amount:  # It must not push out all the others.
                self._weights.move_to_end(name, last=False)

    def forget(self, url: bytes) -> bool:
        """Whether it was held. Its file stays, for a fill to copy."""
        weight = self._weights.pop(file_name(url), 0)
        self.weight -= weight
        return bool(weight)

    def remove(self, url: bytes) -> None:
        self.forget(url)
        super().remove(url)

    def trim(self, room: int) -> None:
        while self.weight > max(room, 0):
            name, weight = self._weights.popitem(last=False)
            self.weight -= weight
            if self._evicts:
                self._remove(name)


class Space:
    """nginx cuts short a reply that it fails to store, so it must stop before the disk is full."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.is_full = folder, False
        self.least_free_bytes = min(max(shutil.disk_usage(folder).total // 50, 1 << 20), 1 << 29)

    def spare_bytes(self) -> int:
        return shutil.disk_usage(self._folder).free - self.least_free_bytes

    def has_changed(self) -> bool:
        """Whether the disk has become full, or has clearly ceased to be."""
        was_full = self.is_full
        self.is_full = self.spare_bytes() < (self.least_free_bytes // 2 if was_full else 0)
        return self.is_full != was_full
