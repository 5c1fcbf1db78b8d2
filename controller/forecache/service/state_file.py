"""The SQLite file that a controller saves its state in, and resumes from.

The file has one table of numbered parts, each with its SHA-256. Part 0 is the state as JSON, and
each later part is one of the state's arrays in NumPy's format.
"""

import fcntl
import hashlib
import io
import json
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from forecache.errors import InputError
from forecache.model.arrays import State

APPLICATION_ID = 0x46434348  # FCCH
VERSION = 3
_ARRAY = "\0array"
"""The JSON key that marks a reference to an array. Its value is the number of the array's part."""
_READ_WAIT_S = 5.0
"""How long a read waits for another program to unlock the file."""
_WRITE_WAIT_S = 0.1
"""How long a write waits for a lock. The wait is short because it delays the plan's roll-out."""
_DAMAGE_CODES = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE part (number INTEGER PRIMARY KEY, content BLOB NOT NULL, sha256 BLOB NOT NULL);
    COMMIT;
"""


class DamagedError(Exception):
    """The file is not a whole state file."""


class StateFile:
    """A controller's state file, which is locked against other controllers until `close`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._lock: BinaryIO = path.with_name(f"{path.name}.lock").open("ab")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if path.exists():
                path.open("r+b").close()
        except BlockingIOError:
            raise InputError(f"{path}: another controller is using it") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {str(getattr(error, 'strerror', error)).lower()}") from None

    def close(self) -> None:
        self._lock.close()

    def read(self) -> State | None:
        """Return what was saved, or None if nothing was.

        Raises DamagedError only if the content is at fault. A file that may well be sound, such as
        one that is locked or of a newer format, raises InputError and must be left alone.
        """
        if not self.path.exists():
            return None
        try:
            with closing(sqlite3.connect(self.path, _READ_WAIT_S)) as database:
                (owner,), (version,), (pages,) = (
                    database.execute(f"PRAGMA {name}").fetchone()
                    for name in ("application_id", "user_version", "page_count")
                )
                if not pages:
                    return None
                if owner != APPLICATION_ID:
                    raise InputError(f"{self.path}: it is another program's database")
                if version > VERSION:
                    raise InputError(
                        f"{self.path}: its format is version {version}, and this Forecache reads "
                        f"up to {VERSION}: upgrade, or name another file"
                    )
                if database.execute("PRAGMA quick_check").fetchone() != ("ok",):
                    raise DamagedError("SQLite's own check fails")
                rows = database.execute(
                    "SELECT content, sha256 FROM part ORDER BY number"
                ).fetchall()
        except (sqlite3.DatabaseError, UnicodeError) as error:
            raise self._fault(error) from None
        if not all(
            isinstance(content, bytes) and _digest(content) == digest for content, digest in rows
        ):
            raise DamagedError("a checksum is wrong")
        return decode([content for content, _ in rows]) if rows else None

    def _fault(self, error: Exception) -> Exception:
        """Return the exception to raise for an error of SQLite's: damage, or some other cause."""
        # The low byte is the primary result code. Python's own errors, for bad text, have none.
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in _DAMAGE_CODES:
            return DamagedError(str(error))
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            return InputError(f"{self.path}: another program has it locked: close that program")
        return InputError(f"{self.path}: it cannot be read: {error}")

    def write(self, state: State) -> None:
        """Replace the saved state in one transaction. Raises OSError if that fails."""
        rows = [(number, part, _digest(part)) for number, part in enumerate(encode(state))]
        try:
            with closing(sqlite3.connect(self.path, _WRITE_WAIT_S)) as database:
                if database.execute("PRAGMA page_count").fetchone() == (0,):
                    database.executescript(_SCHEMA)
                with database:
                    database.execute("DELETE FROM part")
                    database.execute(f"PRAGMA user_version = {VERSION}")
                    database.executemany("INSERT INTO part VALUES (?, ?, ?)", rows)
        except sqlite3.Error as error:
            raise OSError(str(error)) from None

    def set_aside(self, label: str = "damaged") -> Path:
        """Rename the file to FILE.LABEL-N, and return that path."""
        names = (self.path.with_name(f"{self.path.name}.{label}-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        for suffix in ("-journal", "-wal", "-shm", ""):
            if (file := Path(f"{self.path}{suffix}")).exists():
                file.rename(f"{aside}{suffix}")
        return aside


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def encode(state: State) -> list[bytes]:
    """Return the parts that store a state: JSON first, and then each array that it refers to."""
    parts = [b""]

    def plain(value: Any) -> object:
        if isinstance(value, np.generic):
            return value.item()
        np.save(file := io.BytesIO(), value, allow_pickle=False)
        parts.append(file.getvalue())
        return {_ARRAY: len(parts) - 1}

    parts[0] = json.dumps(state, default=plain).encode()
    return parts


def decode(parts: list[bytes]) -> State:
    """Return the state that `encode` made these parts from. Raises DamagedError."""

    def whole(value: dict[str, Any]) -> object:
        is_array = isinstance(value.get(_ARRAY), int)
        return np.load(io.BytesIO(parts[value[_ARRAY]]), allow_pickle=False) if is_array else value

    try:
        return dict(json.loads(parts[0], object_hook=whole))
    except (ValueError, LookupError, TypeError) as error:
        raise DamagedError(f"a part is missing or unreadable: {error}") from None
