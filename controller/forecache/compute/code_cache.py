"""Numba's cache of compiled code, made so that a fault in it costs only the time to compile."""

import contextlib
import hashlib
from pathlib import Path
from typing import Any


class TolerantCache:
    """It stands in for one function's cache.

    Damaged machine code could crash the process, so each file of code has its digest beside it.
    """

    def __init__(self, cache: Any) -> None:
        self._cache, files = cache, cache._cache_file
        load, save = files._load_data, files._save_data

        def load_if_whole(name: str) -> Any:
            code = Path(files._data_path(name))
            if _digest_file(code).read_bytes() != _digest(code):
                raise OSError(f"{code} is damaged")  # Numba takes that for a miss.
            return load(name)

        def save_with_digest(name: str, data: Any) -> None:
            save(name, data)
            _digest_file(code := Path(files._data_path(name))).write_bytes(_digest(code))

        files._load_data, files._save_data = load_if_whole, save_with_digest

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # Unpickling a damaged index can raise anything.
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # The disk is full, or the index is still damaged.
            self._cache.save_overload(*arguments)


def _digest(file: Path) -> bytes:
    return hashlib.sha1(file.read_bytes(), usedforsecurity=False).digest()


def _digest_file(code: Path) -> Path:
    return code.with_suffix(".sha1")
