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
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

from forecache.errors import InputError
from forecache.formats.text import archives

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
_DAMAGE = (
    EOFError,
    zlib.error,
    gzip.BadGzipFile,
    zstd.ZstdError,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
STANDARD_INPUT = Path("-")


class _Bounded(io.RawIOBase):
    def __init__(self, unpacked: Any, path: Path, limit_bytes: int) -> None:
        self._unpacked, self._path, self._limit = unpacked, path, limit_bytes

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
    """The decompressed content of a file, or of a zip archive's only one. It can be read again."""
    with ExitStack() as stack:
        first, *others = members(path, stack)
        if others:
            raise InputError(f"{path}: holds several files, such as {first.path}; name one so")
        yield stack.enter_context(first.open())


@dataclass(frozen=True)
class Member:
    """A file, by itself or in an archive."""

    path: Path
    opener: Callable[[], AbstractContextManager[IO[bytes]]]
    limit_bytes: int  # of what it unpacks to
    archive: Path | None = None

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        with _explained(self.path), ExitStack() as stack:
            file: Any = stack.enter_context(self.opener())
            magic = file.read(10)
            file.seek(0)
            if magic.startswith((_ZIP, _OLD_WORKBOOK)):
                raise InputError(f"{self.path}: this is a workbook or an archive; save it as CSV")
            opener = next((each for mark, each in _OPENERS.items() if re.match(mark, magic)), None)
            if opener or self.archive:
                file = stack.enter_context(opener(file)) if opener else file
                file = io.BufferedReader(_Bounded(file, self.path, self.limit_bytes), 1 << 16)
            if file.read(263)[257:] in (b"ustar\0", b"ustar "):
                raise InputError(f"{self.path}: this is a tar archive; unpack it first")
            file.seek(0)
            yield file


def members(path: Path, stack: ExitStack) -> list[Member]:
    """A file, or the files in a zip archive. `logs.zip/2024/*` names some, and `-` standard input.

    They can be opened any number of times while the stack is open.
    """
    with _explained(path):
        outer = next((p for p in (path, *path.parents) if p.is_file()), path)
        stored = outer
        if path == STANDARD_INPUT:
            stored = stack.enter_context(copied(sys.stdin.buffer))
        elif not outer.is_file():  # It may be a pipe.
            with path.open("rb") as stream:
                stored = stack.enter_context(copied(stream))
        with stored.open("rb") as file:
            is_archive, size = file.read(len(_ZIP)) == _ZIP, file.seek(0, os.SEEK_END)
        if not is_archive:
            plain = stored if outer == path else path
            return [Member(path, lambda: plain.open("rb"), max(MAX_RATIO * size, FREE_BYTES))]
        archive = stack.enter_context(archives.open_archive(stored))
        files = archives.chosen_files(archive, outer, path.relative_to(outer).as_posix())
        # The files share the allowance of the whole, even if they claim to share its bytes.
        allowed, packed = max(MAX_RATIO * size, FREE_BYTES), sum(f.compress_size for f in files)
        return [
            Member(
                Path(f"{outer}/{file.filename}"),
                partial(archive.open, file),
                allowed * (file.compress_size + 1) // (packed + len(files)),
                outer,
            )
            for file in files
        ]


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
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
