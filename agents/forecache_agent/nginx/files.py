"""Finding, reading, expiring and removing the files of nginx's cache.

A file is named by the MD5 of its cache key. The key starts with the object's URL, and may go on
with these words:

- "authorized", if the request had credentials.
- A byte range, if the file is one slice of a large object.
- "shared", if the file only lets concurrent misses share a fetch. No later request looks for it.

If replies have a Vary header, the first variant has the key's name. Each other variant is named by
a hash of the request headers that Vary lists.
"""

import contextlib
import hashlib
import os
import re
import shutil
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

AUTHORIZED = b" authorized"
SHARED = b" shared"
LONG_AGO = 1
"""The expiry time that marks a file as stale. 0 would mean to nginx that no time is set."""

# ngx_http_file_cache_header_t, in the version that nginx has written since 1.11.10.
_HEADER = struct.Struct("@Nlllll IHHH B128sB128s16s")
_HEADER_VERSION = 5
_FRESH_UNTIL = struct.Struct("@l")
_FRESH_UNTIL_AT = struct.calcsize("@N")
_KEY = re.compile(rb"\nKEY: ((/[^ \n]*)(?: authorized)?(?: bytes=(\d+)-\d+| shared)?)\n\Z")
_FIRST_READ_BYTES = 2048
_NAME_LENGTH = 32  # A file that nginx is still writing has a longer name.
_LISTS = (b"accept-charset", b"accept-encoding", b"accept-language")
"""The request headers in which nginx ignores spacing when it compares variants."""

Headers = Mapping[bytes, bytes]
"""HTTP headers by their names in lower case. A repeated header's lines are joined by commas."""


def parse_headers(block: bytes) -> dict[bytes, bytes]:
    """Return the headers in the head of an HTTP message, skipping its first line."""
    headers: dict[bytes, bytes] = {}
    for line in block.splitlines()[1:]:
        name, _, value = line.partition(b":")
        name = name.lower()
        headers[name] = headers[name] + b"," + value.strip() if name in headers else value.strip()
    return headers


def file_name(key: bytes) -> str:
    return hashlib.md5(key, usedforsecurity=False).hexdigest()


def _variant(key: bytes, vary: bytes, request: Headers) -> str:
    """Return the hash by which nginx names the variant that a request selects."""
    digest = hashlib.md5(bytes.fromhex(file_name(key)), usedforsecurity=False)
    for name in re.findall(rb"[^ ,]+", vary.lower()):
        value = request.get(name, b"")
        if name in _LISTS:
            value = b",".join(re.findall(rb"[^ ,]+", value))
        digest.update(b"%s:%s\r\n" % (name, value))
    return digest.hexdigest()


@dataclass(slots=True)
class File:
    """The metadata that nginx has written at the start of one cache file."""

    name: str
    identity: tuple[int, int]  # its inode and length, which show whether it has been replaced
    key: bytes
    url: bytes
    offset: int | None  # where a slice starts in its object, or None for a whole object
    status: int
    headers: Headers
    body_bytes: int
    fresh_until: int  # the last second in which it is fresh
    validated_at: int
    modified_at: int  # from Last-Modified, or -1
    vary: bytes  # the one Vary line that nginx takes into account
    variant: str  # the hash of the request headers that `vary` lists

    @property
    def is_fresh(self) -> bool:
        return self.fresh_until >= int(time.time())

    @property
    def mixes_variants(self) -> bool:
        """Whether nginx has overlooked a Vary line, and so would serve it to the wrong clients."""
        stated, heeded = (
            set(re.findall(rb"[^ ,]+", line.lower()))
            for line in (self.headers.get(b"vary", b""), self.vary)
        )
        return not stated <= heeded

    @property
    def stamp(self) -> list[int]:
        """The reply's birth time, lifetime and allowance for staleness, in seconds.

        The Lua scripts store these in a header. The list is empty if they did not.
        """
        words = self.headers.get(b"forecache-fresh", b"").split()[:3]
        return list(map(int, words)) if all(word.isdigit() for word in words) else []


class Folder:
    """The folder that holds nginx's cache files.

    A request that waited for a fetch is a reader of that fetch's file. Evicting a file is put off
    until its readers have opened it, so that they do not each fetch it again.
    """

    def __init__(self, path: Path) -> None:
        self._path = str(path)
        self._readers = Counter[str]()
        self._doomed: dict[str, tuple[int, int]] = {}  # the identity of each file to be evicted

    def _path_of(self, name: str) -> str:
        return f"{self._path}/{name[_NAME_LENGTH - 2 : _NAME_LENGTH]}/{name}"

    def read(self, name: str) -> File | None:
        """Return a file's metadata, or None if it does not exist or nginx could not use it."""
        try:
            descriptor = os.open(self._path_of(name), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        except OSError:
            return None
        try:
            return _read(name, descriptor)
        except (OSError, ValueError, IndexError, struct.error):
            return None
        finally:
            os.close(descriptor)

    def locate(self, key: bytes, request: Headers) -> tuple[str, File | None]:
        """Return the name of the file that nginx would use for a request, and the file if any."""
        name = file_name(key)
        first = self.read(name)
        if first is None or not first.vary:
            return name, first
        variant = _variant(key, first.vary, request)
        return (name, first) if variant == first.variant else (variant, self.read(variant))

    def set_freshness(self, file: File, fresh_until: int) -> None:
        """Change when a file becomes stale, unless it has been replaced since it was read.

        This writes the header in place, as nginx itself does after a 304.
        """
        with contextlib.suppress(OSError):
            descriptor = os.open(self._path_of(file.name), os.O_RDWR | os.O_NOFOLLOW)
            try:
                found = os.fstat(descriptor)
                if (found.st_ino, found.st_size) == file.identity:
                    os.pwrite(descriptor, _FRESH_UNTIL.pack(fresh_until), _FRESH_UNTIL_AT)
            finally:
                os.close(descriptor)

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            Path(self._path_of(name)).unlink()

    def evict(self, name: str) -> None:
        """Remove a file now, or once its readers have opened it."""
        if name not in self._readers:
            self.remove(name)
        elif file := self.read(name):
            self._doomed[name] = file.identity

    def remove_doomed(self, is_covered: Callable[[bytes], bool]) -> None:
        """Remove the evicted files of the covered URLs without waiting for their readers."""
        for name in self._doomed:
            if (file := self.read(name)) and is_covered(file.url):
                self.remove(name)

    def remove_partial(self, is_covered: Callable[[bytes], bool]) -> None:
        """Remove the files that nginx is still writing for the covered URLs. This blocks.

        nginx finishes its reply from the open file, but can then not add it to the cache.
        """
        for level in range(256):
            with contextlib.suppress(FileNotFoundError):
                for name in os.listdir(f"{self._path}/{level:02x}"):  # noqa: PTH208 (faster)
                    is_partial = len(name) > _NAME_LENGTH
                    if is_partial and (file := self.read(name)) and is_covered(file.url):
                        self.remove(name)

    def sync(self, names: Iterable[str]) -> None:
        """Wait until the removal of these files would outlast a power cut. This blocks."""
        for folder in {self._path_of(name).rpartition("/")[0] for name in names}:
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def add_reader(self, name: str) -> None:
        self._readers[name] += 1

    def drop_reader(self, name: str) -> None:
        self._readers[name] -= 1
        if not self._readers[name]:
            del self._readers[name]
            identity = self._doomed.pop(name, None)
            if identity and (file := self.read(name)) and file.identity == identity:
                self.remove(name)

    def names(self, abandoned_before: float) -> Iterator[str]:
        """Yield the names of all complete files.

        Partial files that were last written before `abandoned_before` are removed on the way.
        """
        for level in range(256):
            try:
                entries = list(os.scandir(f"{self._path}/{level:02x}"))
            except FileNotFoundError:
                continue
            for entry in entries:
                if len(entry.name) == _NAME_LENGTH:
                    yield entry.name
                    continue
                with contextlib.suppress(OSError):
                    if entry.stat().st_mtime < abandoned_before:
                        Path(entry.path).unlink()


def _read(name: str, descriptor: int) -> File | None:
    start = os.pread(descriptor, _FIRST_READ_BYTES, 0)
    version, fresh_until, _, _, modified_at, validated_at, *rest = _HEADER.unpack_from(start)
    _, _, head_at, body_at, _, _, vary_length, vary, variant = rest
    if body_at > len(start):
        start = os.pread(descriptor, body_at, 0)
    key = _KEY.search(start, _HEADER.size, head_at)
    if version != _HEADER_VERSION or not key:
        return None
    found = os.fstat(descriptor)
    head = start[head_at:body_at].rstrip()
    return File(
        name=name,
        identity=(found.st_ino, found.st_size),
        key=key[1],
        url=key[2],
        offset=None if key[3] is None else int(key[3]),
        status=int(head.split(None, 2)[1]),
        headers=parse_headers(head),
        body_bytes=found.st_size - body_at,
        fresh_until=fresh_until,
        validated_at=validated_at,
        modified_at=modified_at,
        vary=vary[:vary_length],
        variant=variant.hex(),
    )


class Space:
    """Watches the free space on the cache's disk.

    nginx cuts a reply short if it fails to store it, so storing must stop before the disk is full.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.is_full = False
        self.least_free_bytes = min(max(shutil.disk_usage(folder).total // 50, 1 << 20), 1 << 29)

    def spare_bytes(self) -> int:
        return shutil.disk_usage(self._folder).free - self.least_free_bytes

    def has_changed(self) -> bool:
        """Update `is_full`, and return whether it changed.

        A full disk counts as no longer full only once it has a margin of free space.
        """
        was_full = self.is_full
        self.is_full = self.spare_bytes() < (self.least_free_bytes // 2 if was_full else 0)
        return self.is_full != was_full
