"""The files of nginx's cache: finding, reading, expiring and removing them.

A file is named by the MD5 of its key. The key is the object's URL, then "authorized" if the request
had credentials, and then the range if the file is a slice. It ends in "shared" if the file is
stored only to join misses, where no later request will find it. Where replies have Vary, the first
variant takes the key's name, and each other one is named by a hash of its request's headers.
"""

import contextlib
import hashlib
import os
import re
import shutil
import struct
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

AUTHORIZED = b" authorized"
SHARED = b" shared"
LONG_AGO = 1
"""The end of freshness that marks a file as stale. nginx takes 0 for none."""

# ngx_http_file_cache_header_t, in the version that nginx has written since 1.11.10.
_HEADER = struct.Struct("@Nlllll IHHH B128sB128s16s")
_HEADER_VERSION = 5
_FRESH_UNTIL = struct.Struct("@l")
_FRESH_UNTIL_AT = struct.calcsize("@N")
_KEY = re.compile(rb"\nKEY: ((/[^ \n]*)(?: authorized)?(?: bytes=(\d+)-\d+| shared)?)\n\Z")
_FIRST_READ_BYTES = 2048
_NAME_LENGTH = 32  # nginx adds a suffix while it writes a file.
_LISTS = (b"accept-charset", b"accept-encoding", b"accept-language")
"""The request headers in which nginx ignores spacing when it compares variants."""

Headers = Mapping[bytes, bytes]
"""By their names in lower case. The lines of a repeated header are joined by commas."""


def parse_headers(block: bytes) -> dict[bytes, bytes]:
    """The headers of an HTTP message's head. Its first line is left out."""
    headers: dict[bytes, bytes] = {}
    for line in block.splitlines()[1:]:
        name, _, value = line.partition(b":")
        name = name.lower()
        headers[name] = headers[name] + b"," + value.strip() if name in headers else value.strip()
    return headers


def file_name(key: bytes) -> str:
    return hashlib.md5(key, usedforsecurity=False).hexdigest()


def _variant(key: bytes, vary: bytes, request: Headers) -> str:
    """The hash by which nginx tells variants apart."""
    digest = hashlib.md5(bytes.fromhex(file_name(key)), usedforsecurity=False)
    for name in re.findall(rb"[^ ,]+", vary.lower()):
        value = request.get(name, b"")
        if name in _LISTS:
            value = b",".join(re.findall(rb"[^ ,]+", value))
        digest.update(b"%s:%s\r\n" % (name, value))
    return digest.hexdigest()


@dataclass(slots=True)
class File:
    """What a file of the cache says of itself."""

    name: str
    identity: tuple[int, int]  # its inode and length, which show whether it has been replaced
    key: bytes
    url: bytes
    offset: int | None  # of a slice
    status: int
    headers: Headers
    body_bytes: int
    fresh_until: int  # the last second in which it is fresh
    validated_at: int
    modified_at: int  # by Last-Modified, or -1
    vary: bytes  # the one line that nginx heeds
    variant: str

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
        """The birth, lifetime and stale allowance that the Lua scripts gave it, if they did."""
        words = self.headers.get(b"forecache-fresh", b"").split()[:3]
        return list(map(int, words)) if all(word.isdigit() for word in words) else []


class Folder:
    """The folder of the cache."""

    def __init__(self, path: Path) -> None:
        self._path = str(path)
        self._readers = Counter[str]()
        self._doomed: dict[str, tuple[int, int]] = {}  # each with its identity

    def _path_of(self, name: str) -> str:
        return f"{self._path}/{name[_NAME_LENGTH - 2 : _NAME_LENGTH]}/{name}"

    def read(self, name: str) -> File | None:
        """None if there is no such file, or nginx could not use it."""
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
        """The name of the file that nginx would use for a request, and that file if it exists."""
        name = file_name(key)
        first = self.read(name)
        if first is None or not first.vary:
            return name, first
        variant = _variant(key, first.vary, request)
        return (name, first) if variant == first.variant else (variant, self.read(variant))

    def set_freshness(self, file: File, fresh_until: int) -> None:
        """Change when a file turns stale, unless it has been replaced. nginx does so on a 304."""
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
        """Remove a file, but not before the requests that waited for it have opened it."""
        if name not in self._readers:
            self.remove(name)
        elif file := self.read(name):
            self._doomed[name] = file.identity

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
        """The names of all whole files. It removes the partial ones that a crash has left."""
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
