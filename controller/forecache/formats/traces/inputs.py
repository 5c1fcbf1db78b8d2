"""Listing the files of a trace. Each --trace is a path, a glob, a zip archive or `-`."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from forecache.errors import InputError
from forecache.formats.text.archives import natural_order
from forecache.formats.text.compression import STANDARD_INPUT, Member, members

Paths = Path | str | Sequence[Path | str]


@dataclass(frozen=True)
class Input:
    """One file of a trace, and the node at which all its requests enter if the user named one."""

    file: Member
    node: str | None


def inputs_of(paths: Paths, stack: ExitStack) -> list[Input]:
    """Return the files that these paths name. Raises InputError if one is named twice."""
    words = [str(each) for each in ([paths] if isinstance(paths, str | Path) else paths)]
    found: dict[tuple[str, str | None], Input] = {}
    for word in words:
        pattern, node = _split(word)
        for file in (file for path in _matches(pattern) for file in members(path, stack)):
            key = os.path.realpath(file.path), node
            if key in found:
                raise InputError(f"{file.path}: named twice, so its requests would count double")
            found[key] = Input(file, node)
    if not found:
        raise InputError("no trace is named")
    return list(found.values())


def _split(word: str) -> tuple[str, str | None]:
    """Split FILE=NODE into its two parts, or return None for the node if there is none.

    A path may have an equals sign of its own, as `day=3/part.parquet` has. So the word is split
    only where the part before the sign exists.
    """
    if _exists(word):
        return word, None
    signs = [at for at, character in enumerate(word[:-1]) if character == "="]
    at = next((at for at in reversed(signs) if _exists(word[:at])), None)
    return (word, None) if at is None else (word[:at], word[at + 1 :])


def _exists(pattern: str) -> bool:
    path = Path(pattern)
    if path == STANDARD_INPUT or (pattern and os.path.lexists(path)):
        return True
    is_in_archive = "=" not in path.name and any(map(os.path.isfile, path.parents))
    return is_in_archive or any(glob.iglob(pattern, recursive=True))  # noqa: PTH207


def _matches(pattern: str) -> Iterator[Path]:
    """Return the files that a glob matches. If none does, return the glob, which fails to open."""
    is_literal = pattern == str(STANDARD_INPUT) or os.path.lexists(pattern)
    names = [] if is_literal else glob.glob(os.path.expanduser(pattern), recursive=True)  # noqa: PTH111, PTH207
    return map(Path, sorted(filter(os.path.isfile, names), key=natural_order) or [pattern])
