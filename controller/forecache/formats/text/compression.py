"""Opening a file's bytes, however they were compressed."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from forecache.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RATIO, FREE_BYTES = 200, 256 << 20
"""Past its first 256 MiB, a file may unpack to 200 times its size. Logs unpack to about 20."""

_OPENERS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.ZstdFile,
    rb"BZh\d1AY&SY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zstd.ZstdError, lzma.LZMAError)


class _Bounded(io.RawIOBase):
    def __init__(self, unpacked: Any, path: Path, packed_bytes: int) -> None:
        self._unpacked, self._path = unpacked, path
        self._limit = max(MAX_RATIO * packed_bytes, FREE_BYTES)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._unpacked.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        count = int(self._unpacked.readinto(buffer))
        if self._unpacked.tell() > self._limit:
            raise InputError(
                f"{self._path}: unpacks to over {MAX_RATIO} times its size; "
                "if it really is that large, unpack it first"
            )
        return count


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """The file's decompressed content, which can be read again from the start."""
    try:
        with ExitStack() as stack:
            file: BinaryIO = stack.enter_context(path.open("rb"))
            if not file.seekable():
                file = stack.enter_context(stack.enter_context(copied(file)).open("rb"))
            magic, size = file.read(10), file.seek(0, os.SEEK_END)
            file.seek(0)
            if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{path}: this is a workbook or an archive; save it as CSV")
            for pattern, opener in _OPENERS.items():
                if re.match(pattern, magic):
                    bounded = _Bounded(stack.enter_context(opener(file)), path, size)
                    file = cast(BinaryIO, io.BufferedReader(bounded, 1 << 16))
            yield file
    except _DAMAGE as error:
        raise InputError(f"{path}: the compressed data is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or str(error)).lower()}") from None


@contextmanager
def copied(file: BinaryIO) -> Iterator[Path]:
    """The rest of a file, as a temporary one."""
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "copy")).open("wb") as copy:
            shutil.copyfileobj(file, copy)
        yield path
