"""How commands print text and write files."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from forecache.errors import InputError


def plain(text: str) -> str:
    """Return the text with control characters escaped, so that a terminal cannot act on them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    """Print a line to standard error."""
    print(plain(text), file=sys.stderr, flush=True)


_reserved: TextIO | None = None


def reserve_stdout() -> None:
    """Reserve standard output for the JSON result, and send all other output to standard error.

    This works on file descriptors, so it also catches what a solver or a plug-in prints.
    """
    global _reserved
    if sys.stdout is sys.__stdout__:
        _reserved = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)


class Output:
    """A command's printer. With --json, text for people goes to standard error."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json

    def line(self, text: str = "") -> None:
        print(plain(text), file=sys.stderr if self._as_json else sys.stdout, flush=True)

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        """Print rows as a table, with the first column aligned left and the others right."""
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for first, *others in rows:
            cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
            self.line("  ".join([first.ljust(widths[0]), *cells]))

    def notes(self, notes: Iterable[str]) -> None:
        for note in notes:
            say(f"note: {note}")

    def result(self, values: Mapping[str, object]) -> None:
        """Print the command's JSON object if --json was given, and otherwise nothing."""
        if self._as_json:
            print(json.dumps(values, allow_nan=False), file=_reserved or sys.stdout, flush=True)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Show a progress bar on standard error, if that is a terminal.

    This yields a function, which the caller calls with the amount of work done so far.
    """
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:
        bar = bars.add_task(escape(plain(label)), total=total)
        yield lambda done: bars.update(bar, completed=done)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {_cause(error)}") from None


def write_file(path: Path, content: bytes) -> None:
    with drafted(path) as draft:
        draft.write_bytes(content)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and then move that file to `path`.

    If the writing fails or is interrupted, an existing file at `path` stays as it was.
    """
    draft = path.with_name(f".{path.name}.new")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {_cause(error)}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _cause(error: OSError) -> str:
    return (error.strerror or str(error)).lower()
