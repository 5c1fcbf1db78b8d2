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
from forecache.formats.text import archives, workbooks

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RATIO = 200
"""A file may unpack to this many times its size. Real logs unpack to about 20 times theirs."""
FREE_BYTES = 256 << 20
"""MAX_RATIO is not enforced until a file has unpacked to this many bytes."""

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
_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
STANDARD_INPUT = Path("-")


class _Bounded(io.RawIOBase):
    """A stream of unpacked bytes that raises InputError when it passes a limit on its length."""

    def __init__(self, unpacked: Any, path: Path, limit_bytes: int) -> None:
        self._unpacked = unpacked
        self._path = path
        self._limit = limit_bytes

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
    """Open the unpacked content of a file, or of a zip archive's only file. It is seekable."""
    with ExitStack() as stack:
        first, *others = members(path, stack)
        if others:
            raise InputError(f"{path}: holds several files or sheets; name one, as in {first.path}")
        yield stack.enter_context(first.open())


@dataclass(frozen=True)
class Member:
    """A file to be read, which is either on the disk or inside a zip archive."""

    path: Path
    opener: Callable[[], AbstractContextManager[IO[bytes]]]
    limit_bytes: int  # the most that it may unpack to
    archive: Path | None = None

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Open the file's content, and decompress it if it is gzip, Zstandard, bzip2 or xz."""
        with _explained(self.path), ExitStack() as stack:
            file: Any = stack.enter_context(self.opener())
            magic = file.read(10)
            file.seek(0)
            if magic.startswith((_ZIP, _OLD_WORKBOOK)):
                raise InputError(f"{self.path}: this is a workbook or an archive; unpack it first")
            opener = next((each for mark, each in _OPENERS.items() if re.match(mark, magic)), None)
            if opener or self.archive:
                file = stack.enter_context(opener(file)) if opener else file
                file = io.BufferedReader(_Bounded(file, self.path, self.limit_bytes), 1 << 16)
            if file.read(263)[257:] in (b"ustar\0", b"ustar "):
                raise InputError(f"{self.path}: this is a tar archive; unpack it first")
            file.seek(0)
            yield file


def members(path: Path, stack: ExitStack) -> list[Member]:
    """Return the files that a path names: a plain file, an archive's files or a workbook's sheets.

    A path such as `logs.zip/2024/*` names some of an archive's files, `book.xlsx/March` names a
    sheet, and `-` names standard input. The files can be opened any number of times until `stack`
    is closed.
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
            magic = file.read(len(_ZIP))
            allowed = max(MAX_RATIO * file.seek(0, os.SEEK_END), FREE_BYTES)
        if magic not in (_ZIP, _OLD_WORKBOOK):
            plain = stored if outer == path else path
            return [Member(path, lambda: plain.open("rb"), allowed)]
        archive = stack.enter_context(archives.open_archive(stored)) if magic == _ZIP else None
        if archive is None or workbooks.is_workbook(archive):
            if archive and sum(file.file_size for file in archive.infolist()) > allowed:
                raise InputError(f"{outer}: unpacks to over {MAX_RATIO} times its size")
            sheets = workbooks.read_sheets(stored, outer, path.relative_to(outer).as_posix())
            return [
                Member(Path(f"{outer}/{name}"), partial(io.BytesIO, text), len(text), outer)
                for name, text in sheets.items()
            ]
        files = archives.chosen_files(archive, outer, path.relative_to(outer).as_posix())
        # The files share the archive's limit, since in a zip bomb many files share the same bytes.
        packed = sum(file.compress_size for file in files)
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
    """Turn errors of the disk and of decompression into an InputError that names the file."""
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"{path}: the compressed data is damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or str(error)).lower()}") from None


@contextmanager
def copied(file: BinaryIO) -> Iterator[Path]:
    """Copy the rest of a stream to a temporary file, and yield that file's path."""
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "copy")).open("wb") as copy:
            shutil.copyfileobj(file, copy)
        yield path
