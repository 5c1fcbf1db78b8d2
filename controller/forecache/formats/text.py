"""Opening a file as text, however it was encoded."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import charset_normalizer

from forecache.errors import quoted
from forecache.formats.compression import open_bytes
from forecache.formats.reading import Reading
from forecache.model import InputError

MAX_LINE_CHARS = 1 << 20
MAX_DOCUMENT_BYTES = 64 << 20
"""The most that a file which is read whole, such as a topology, may hold once decompressed."""
MAX_TABLE_BYTES = 256 << 30
BLOCK_CHARS = 16 << 20

_BLOCK = 1 << 20
_MIXED = "forecache-mixed"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")


class Block(NamedTuple):
    """Whole lines of a file. Each ends in a plain newline if it ends in any."""

    first_line: int
    text: str

    def lines(self) -> Iterator[str]:
        return io.StringIO(self.text, newline="\n")

    def head(self, count: int) -> list[str]:
        return [line + "\n" for line in self.text.removesuffix("\n").split("\n", count)[:count]]

    def after(self, count: int) -> "Block":
        """Without its first lines."""
        return Block(self.first_line + count, "".join(self.text.split("\n", count)[count:]))


def blocks(file: BinaryIO, path: Path, reading: Reading) -> Iterator[Block]:
    with _open_text(file, path, reading, MAX_TABLE_BYTES) as stream:
        number, size = 1, 0
        while text := stream.read(BLOCK_CHARS) + stream.readline(MAX_LINE_CHARS + 1):
            _check_lengths(Block(number, text), path)
            if (size := size + len(text)) > MAX_TABLE_BYTES:
                raise _too_large(path, MAX_TABLE_BYTES)
            if "\ufeff" in text:  # Files that were joined keep their byte-order marks.
                text = re.sub("(?m)^\ufeff+", "", text)
            yield Block(number, text)
            number += text.count("\n")


def _check_lengths(block: Block, path: Path) -> None:
    """A line that is too long covers a whole stretch of half that length."""
    half = MAX_LINE_CHARS // 2
    stretches = range(0, len(block.text) - half + 1, half)
    if any(block.text.find("\n", start, start + half) < 0 for start in stretches):
        for number, line in enumerate(block.lines(), start=block.first_line):
            if len(line) > MAX_LINE_CHARS:
                raise InputError(f"{path}:{number}: a line of over {MAX_LINE_CHARS:,} characters")


def read_document(path: Path, reading: Reading) -> str:
    with open_bytes(path) as file, _open_text(file, path, reading, MAX_DOCUMENT_BYTES) as text:
        if len(document := text.read(MAX_DOCUMENT_BYTES + 1)) > MAX_DOCUMENT_BYTES:
            raise _too_large(path, MAX_DOCUMENT_BYTES)
        return document.lstrip("\ufeff")


@contextmanager
def _open_text(
    file: BinaryIO, path: Path, reading: Reading, max_bytes: int
) -> Iterator[io.TextIOWrapper]:
    encoding = _encoding(file, path, reading, max_bytes)
    file.seek(0)
    try:
        mixed = encoding == _MIXED
        yield io.TextIOWrapper(file, "utf-8" if mixed else encoding, _MIXED if mixed else None)
    except UnicodeError:
        raise InputError(f"{path}: not valid {encoding}; name it with --encoding") from None


def _too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(f"{path}: holds more than the limit of {max_bytes >> 20:,} MiB")


def _encoding(file: BinaryIO, path: Path, reading: Reading, max_bytes: int) -> str:
    head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if reading.encoding:
        return _known(reading.encoding, path)
    if b"\0" in head:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
            raise InputError(f"{path}: this is not a text file")
        return "utf-16-be" if even > odd else "utf-16-le"
    file.seek(0)
    if (sample := _not_utf8(file, path, max_bytes)) is None:
        return "utf-8"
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


def _not_utf8(file: BinaryIO, path: Path, max_bytes: int) -> bytes | None:
    """The first block that is not UTF-8, if there is one."""
    decoder, size, unbroken = codecs.getincrementaldecoder("utf-8")(), 0, 0
    while True:
        block = file.read(_BLOCK)
        try:
            decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            return bytes(error.object)
        if (size := size + len(block)) > max_bytes:
            raise _too_large(path, max_bytes)
        unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
        if not block or (max_bytes == MAX_TABLE_BYTES and unbroken > 4 * MAX_LINE_CHARS):
            return None  # Reading it will name the line that is too long.


def _is_mostly_utf8(sample: bytes) -> bool:
    beyond_ascii = re.findall("[^\\0-\\x7f]", sample.decode("utf-8", "replace"))
    return 3 * beyond_ascii.count("\ufffd") <= len(beyond_ascii)


def _as_latin1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error(_MIXED, _as_latin1)


def _code_page(sample: bytes) -> str:
    """Western text has single accented letters among plain ones; other scripts have runs."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(map(len, runs)) > 2 * len(runs):
        foreign = b"\n".join(line for line in sample.splitlines() if not line.isascii())
        if match := charset_normalizer.from_bytes(foreign).best():
            return match.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample) else "cp1252"
