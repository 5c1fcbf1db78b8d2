"""Opening a file as text, however it was encoded.

The encoding is the first of these that applies: the one that a byte-order mark shows, the one that
the user named, UTF-16 if every other byte is null, UTF-8 if the whole file is valid in it, the one
that an XML file declares, and last a guess, which a note reports.
"""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from forecache.errors import quoted
from forecache.formats.reading import Reading
from forecache.formats.text.compression import members, open_bytes
from forecache.model import InputError

MAX_LINE_CHARS = 1 << 20
MAX_DOCUMENT_BYTES = 64 << 20
"""The most that a file which is read whole, such as a topology, may hold once decompressed."""
MAX_TABLE_BYTES = 256 << 30
BLOCK_CHARS = 4 << 20

_BLOCK = 1 << 20
_MIXED = "forecache-mixed"  # UTF-8 with a few stray bytes, which are read as Latin-1
_AS_IT_IS = "forecache-plain"  # ASCII with no carriage returns, which needs no decoding
_LEADING_MARKS = re.compile(b"(?m)^(?:%s)+" % codecs.BOM_UTF8)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(rb"[\0-\x08\x0e-\x1a]")  # Text may have a stray one: BRITE writes a null.
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")


@dataclass(frozen=True)
class Block:
    """Consecutive whole lines of a file, as UTF-8. Every line ending is a plain newline."""

    first_line: int
    utf8: bytes

    @cached_property
    def text(self) -> str:
        return self.utf8.decode()

    @cached_property
    def newlines(self) -> int:
        return self.count("\n")

    @property
    def line_count(self) -> int:
        return self.newlines + (bool(self.utf8) and not self.utf8.endswith(b"\n"))

    def lines_at(self, offsets: Sequence[int]) -> list[str]:
        """Return the lines that have these indices in the block."""
        if not offsets:
            return []
        newline = np.flatnonzero(np.frombuffer(self.utf8, np.uint8) == ord("\n"))
        starts = np.append(0, newline + 1)
        ends = np.append(newline, len(self.utf8))
        return [self.utf8[starts[offset] : ends[offset]].decode() for offset in offsets]

    def count(self, ascii_character: str) -> int:
        """Count a character in the block. This is several times faster than `bytes.count`."""
        return int(np.count_nonzero(np.frombuffer(self.utf8, np.uint8) == ord(ascii_character)))

    def lines(self) -> Iterator[str]:
        return io.StringIO(self.text, newline="\n")

    def head(self, count: int) -> list[str]:
        lines = self.utf8.removesuffix(b"\n").split(b"\n", count)[:count]
        return [line.decode() + "\n" for line in lines]

    def after(self, count: int) -> "Block":
        """Return the block without its first `count` lines."""
        return Block(self.first_line + count, b"".join(self.utf8.split(b"\n", count)[count:]))


def blocks(file: BinaryIO, path: Path, reading: Reading) -> Iterator[Block]:
    """Yield a file's text in blocks. Raises InputError if the file or a line is too long."""
    number = 1
    size = 0
    for utf8 in _stretches(file, path, reading):
        _check_lengths(Block(number, utf8), path)
        if (size := size + len(utf8)) > MAX_TABLE_BYTES:
            raise _too_large(path, MAX_TABLE_BYTES)
        # Files that were joined keep their byte-order marks.
        is_marked = not utf8.isascii() and codecs.BOM_UTF8 in utf8
        yield (block := Block(number, _LEADING_MARKS.sub(b"", utf8) if is_marked else utf8))
        number += block.newlines


def _stretches(file: BinaryIO, path: Path, reading: Reading) -> Iterator[bytes]:
    """Yield a file's text as pieces of UTF-8, each cut at a line ending where there is one."""
    encoding = _encoding(file, path, reading, MAX_TABLE_BYTES)
    if encoding == _AS_IT_IS:
        file.seek(0)
        while utf8 := file.read(BLOCK_CHARS) + file.readline(MAX_LINE_CHARS + 1):
            yield utf8
        return
    with _open_text(file, path, encoding) as stream:
        while text := stream.read(BLOCK_CHARS) + stream.readline(MAX_LINE_CHARS + 1):
            yield text.encode()


def _check_lengths(block: Block, path: Path) -> None:
    """Raise InputError if the block has a line that is too long.

    Measuring every line is slow. So the block is cut into parts of half the limit, and the lines
    are measured only if some part has no newline, as is bound to happen within a line that is too
    long.
    """
    half = MAX_LINE_CHARS // 2
    stretches = range(0, len(block.utf8) - half + 1, half)
    if any(block.utf8.find(b"\n", start, start + half) < 0 for start in stretches):
        for number, line in enumerate(block.lines(), start=block.first_line):
            if len(line) > MAX_LINE_CHARS:
                raise InputError(f"{path}:{number}: a line of over {MAX_LINE_CHARS:,} characters")


def read_document(path: Path, reading: Reading) -> str:
    """Return the whole text of a small file, such as a network."""
    with open_bytes(path) as file:
        return _document(file, path, reading)


def read_documents(path: Path, reading: Reading) -> list[tuple[Path, str]]:
    """Return the path and text of a small file, or of each file or sheet that it holds."""
    documents = []
    with ExitStack() as stack:
        for member in members(path, stack):
            with member.open() as file:
                documents.append((member.path, _document(file, member.path, reading)))
            if sum(len(text) for _, text in documents) > MAX_DOCUMENT_BYTES:
                raise _too_large(path, MAX_DOCUMENT_BYTES)
    return documents


def _document(file: BinaryIO, path: Path, reading: Reading) -> str:
    with _open_text(file, path, _encoding(file, path, reading, MAX_DOCUMENT_BYTES)) as text:
        if len(document := text.read(MAX_DOCUMENT_BYTES + 1)) > MAX_DOCUMENT_BYTES:
            raise _too_large(path, MAX_DOCUMENT_BYTES)
        return document.lstrip("\ufeff")


@contextmanager
def _open_text(file: BinaryIO, path: Path, encoding: str) -> Iterator[io.TextIOWrapper]:
    file.seek(0)
    try:
        codec = "utf-8" if encoding in (_MIXED, _AS_IT_IS) else encoding
        yield io.TextIOWrapper(file, codec, _MIXED if encoding == _MIXED else None)
    except UnicodeError:
        raise InputError(f"{path}: not valid {encoding}; name it with --encoding") from None


def _too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(f"{path}: holds more than the limit of {max_bytes >> 20:,} MiB")


def _encoding(file: BinaryIO, path: Path, reading: Reading, max_bytes: int) -> str:
    """Return the encoding of a file. Raises InputError if the file is not text."""
    head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if reading.encoding:
        return _known(reading.encoding, path)
    if b"\0" in head and 100 * len(_CONTROLS.findall(head)) > len(head):
        even = head[::2].count(0)
        odd = head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
            raise InputError(
                f"{path}: this is not a text file, nor a trace in Parquet or oracleGeneral; "
                "--encoding or --format names what it is"
            )
        return "utf-16-be" if even > odd else "utf-16-le"
    file.seek(0)
    if isinstance(sample := _scan(file, path, max_bytes), str):
        return sample
    if (declared := _DECLARED.match(head)) and not declared[1].lower().startswith(b"utf"):
        return _known(declared[1].decode(), path)
    if _is_mostly_utf8(sample):
        reading.note(f"{path}: a few bytes are not UTF-8, so those were read as Latin-1")
        return _MIXED
    encoding = _code_page(sample)
    reading.note(f"{path}: not UTF-8, so read as {encoding} (--encoding names another)")
    return encoding


def _known(encoding: str, path: Path) -> str:
    try:
        b"\0\0\0\0".decode(encoding, "ignore")
    except (LookupError, UnicodeError):
        raise InputError(f"{path}: no encoding {quoted(encoding)}") from None
    return encoding


def _scan(file: BinaryIO, path: Path, max_bytes: int) -> bytes | str:
    """Return the file's encoding if it is all UTF-8, or else the first bytes that are not."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    size = 0
    unbroken = 0  # bytes in the latest blocks that had no line ending
    is_plain = True
    while True:
        block = file.read(_BLOCK)
        is_plain = is_plain and block.isascii() and b"\r" not in block
        try:
            decoder.decode(b"" if is_plain else block, final=not block)
        except UnicodeDecodeError as error:
            return bytes(error.object)
        if (size := size + len(block)) > max_bytes:
            raise _too_large(path, max_bytes)
        unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
        if not block:
            return _AS_IT_IS if is_plain else "utf-8"
        if max_bytes == MAX_TABLE_BYTES and unbroken > 4 * MAX_LINE_CHARS:
            return "utf-8"  # Reading it will name the line that is too long.


def _is_mostly_utf8(sample: bytes) -> bool:
    beyond_ascii = re.findall("[^\\0-\\x7f]", sample.decode("utf-8", "replace"))
    return 3 * beyond_ascii.count("\ufffd") <= len(beyond_ascii)


def _as_latin1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error(_MIXED, _as_latin1)


def _code_page(sample: bytes) -> str:
    """Guess the legacy encoding of text that is not UTF-8.

    Western text has single accented letters among plain ones, and is taken as Windows-1252. Other
    scripts have runs of high bytes, and for them charset-normalizer makes the guess.
    """
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(map(len, runs)) > 2 * len(runs):
        foreign = b"\n".join(line for line in sample.splitlines() if not line.isascii())
        import charset_normalizer  # It is slow to import.

        if match := charset_normalizer.from_bytes(foreign).best():
            return match.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample) else "cp1252"
