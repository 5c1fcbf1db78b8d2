"""The SQLite database that holds the pinned objects of a router with `--store`.

The database has numbered rows of bytes: one for each packet, one that describes each object, and
one for the router's purge number. An object's row is written after all its packets, so an object
that a crash interrupted does not exist, and its packets are deleted at the next start.

One thread does all the writing, in the order that it was asked for. Reads are made on the event
loop, since passing them to a thread would cost more than they do. SQLite's write-ahead log lets the
two go on at once.

Everything here is a cached copy, so no failure is fatal. SQLite does not notice a changed byte
within a row, so each row ends with a CRC-32, and a row that fails it counts as missing. If SQLite
reports that the file itself is damaged, it is replaced by an empty one.
"""

import asyncio
import contextlib
import fcntl
import logging
import os
import shutil
import sqlite3
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from forecache_agent.errors import AgentError
from forecache_agent.tables.disk_pins import CRC_BYTES, SEGMENT_BITS

log = logging.getLogger("forecache.agent")

FILE_NAME = "pins.sqlite"
_FORMAT = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE packets (id INTEGER PRIMARY KEY, value BLOB);
CREATE TABLE objects (id INTEGER PRIMARY KEY, value BLOB);
CREATE TABLE purge_number (id INTEGER PRIMARY KEY, value BLOB);
PRAGMA user_version = {_FORMAT};
COMMIT;
"""
_RESERVE_BYTES = 32 << 20
"""The free space that is left on the disk, because even deleting rows needs some for the log."""
_PAUSE_WHEN_FULL_S = 30
_ROWS_PER_DELETE = 200
_CRC_OF_INTACT = 0x2144DF1C  # the CRC-32 of any bytes that are followed by their own CRC-32
_CRC_SEEDS = (1 << 32) - 1  # A row's id, modulo this, is the starting value of its checksum.
# A damaged file can make the sqlite3 module fail in any of these ways.
_FAILURES = sqlite3.Error, OSError, UnicodeDecodeError, MemoryError


class Database:
    """One router's database. Creating it locks the folder, or raises AgentError."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / FILE_NAME
        self._folder_lock = _locked(folder)
        self._loop = asyncio.get_running_loop()
        self._thread = ThreadPoolExecutor(1, "forecache-store")
        self._writing = threading.Lock()  # held by each job, and while the file is replaced
        self._reader: sqlite3.Connection | None = None
        self._writer: sqlite3.Connection | None = None
        self._garbage = deque[int]()  # the objects that are waiting to be deleted
        self._is_collecting = False
        self._is_closing = False
        self._paused_until = 0.0
        self._next_id = 1
        self._first_valid_id = 0  # Objects with lower ids were in a file that has been replaced.
        self.on_emptied: Callable[[], None] = lambda: None
        """Called when every object has been lost."""
        self.purge_number = 0
        self._found: dict[int, bytes] = {}
        try:
            self._connect()
            self._load()
        except _FAILURES as error:
            self._replace(error)

    def close(self) -> None:
        self._is_closing = True
        self._thread.shutdown()
        self._disconnect()
        os.close(self._folder_lock)

    @property
    def is_writable(self) -> bool:
        """Whether it is worth trying to store an object. After a failure, it is not for a while."""
        return self._writer is not None and time.monotonic() >= self._paused_until

    def take_objects(self) -> dict[int, bytes]:
        """Return the description of each object that was stored before this start, by its id."""
        found = self._found
        self._found = {}
        return found

    def new_id(self) -> int:
        self._next_id += 1
        return self._next_id - 1

    def read(self, rows: Sequence[int]) -> list[tuple[int, bytes]]:
        """Return the id and value of each of these rows that is intact, with its checksum."""
        if self._reader is None:
            return []
        query = f"SELECT id, value FROM packets WHERE id IN (?{',?' * (len(rows) - 1)})"
        try:
            return _intact(self._reader.execute(query, rows).fetchall())
        except _FAILURES:
            return []

    async def write(
        self, object_id: int, packets: Mapping[int, bytes], description: bytes = b""
    ) -> bool:
        """Store some of an object's packets by row, and with the last of them its description.

        Returns False if the disk is full or has failed. The caller must then `abandon` the object.
        """
        try:
            await self._in_thread(lambda: self._write(object_id, packets, description))
        except _FAILURES as error:
            if object_id < self._first_valid_id:
                return False  # The file that failed has already been replaced.
            if _is_damage(error):
                self._replace(error)
            elif self.is_writable:
                log.warning("cannot write to %s, so pins stay in memory: %s", self._file, error)
                self._paused_until = time.monotonic() + _PAUSE_WHEN_FULL_S
            return False
        return object_id >= self._first_valid_id

    def remove(self, object_id: int) -> None:
        """Delete an object and its packets in the background."""
        self._garbage.append(object_id)
        if not self._is_collecting and not self._is_closing:
            self._is_collecting = True
            self._thread.submit(self._collect_in_background)

    def abandon(self, object_id: int) -> None:
        """Delete an unfinished object, after any writes for it that are still waiting."""
        if not self._is_closing:
            self._thread.submit(self._garbage.append, object_id)
            self._thread.submit(self._collect_in_background)

    async def confirm_purge(self, number: int) -> None:
        """Make all removals so far permanent, and then save the purge number.

        If that fails, the whole file is deleted. Raises OSError if even that is impossible.
        """
        try:
            await self._in_thread(lambda: self._confirm_purge(number))
        except _FAILURES as error:
            self._replace(error, number)
            self._check_replaced()
        self.purge_number = number

    # Opening

    def _connect(self) -> None:
        self._file.touch(0o600)
        writer = sqlite3.connect(self._file, isolation_level=None, check_same_thread=False)
        self._writer = writer
        writer.execute("PRAGMA journal_mode = WAL")
        writer.execute("PRAGMA synchronous = NORMAL")  # A power cut may lose the newest objects.
        writer.execute("PRAGMA secure_delete = ON")  # Purged content must not stay in free pages.
        (found_format,) = writer.execute("PRAGMA user_version").fetchone()
        if not found_format:
            writer.executescript(_SCHEMA)
        elif found_format != _FORMAT:
            raise sqlite3.DatabaseError(f"its format is {found_format}, and not {_FORMAT}")
        self._reader = sqlite3.connect(self._file, isolation_level=None)
        # The operating system caches the file, and a large second cache only makes reads slower.
        self._reader.execute("PRAGMA cache_size = 256")

    def _disconnect(self) -> None:
        for connection in filter(None, (self._reader, self._writer)):
            with contextlib.suppress(sqlite3.Error):
                connection.close()
        self._reader = None
        self._writer = None

    def _load(self) -> None:
        assert self._reader
        execute = self._reader.execute
        described = execute("SELECT id, value FROM objects").fetchall()
        self._found = _unsealed(described)
        saved = _unsealed(execute("SELECT id, value FROM purge_number").fetchall())
        self.purge_number = int.from_bytes(saved.get(0, b""))
        present = {object_id for object_id, _ in described}.union(_objects_in(self._reader))
        self._next_id = max(present, default=0) + 1
        if not 0 < self._next_id < 1 << (62 - SEGMENT_BITS):
            raise sqlite3.DatabaseError("it has an impossible row")
        for object_id in present.difference(self._found):
            self.remove(object_id)

    def _replace(self, cause: BaseException, purge_number: int = 0) -> None:
        """Delete the database, and start an empty one. If that fails, go on without one."""
        log.warning("%s cannot be used, so its pins will be fetched again: %s", self._file, cause)
        with self._writing:
            self._disconnect()
            self._garbage.clear()
            self._found = {}
            self._next_id = self._next_id if 0 < self._next_id < 1 << (62 - SEGMENT_BITS) else 1
            self._first_valid_id = self._next_id
            try:
                self._delete_files()
                self._connect()
                self._confirm_purge(max(purge_number, self.purge_number))
            except _FAILURES as error:
                log.warning("cannot create %s, so pins stay in memory: %s", self._file, error)
                self._disconnect()
        self.on_emptied()

    def _check_replaced(self) -> None:
        """Raise OSError if the old file could be neither replaced nor deleted."""
        if self._writer is None:
            self._delete_files()

    def _delete_files(self) -> None:
        for suffix in "", "-wal", "-shm":
            Path(f"{self._file}{suffix}").unlink(missing_ok=True)
        os.fsync(self._folder_lock)

    # The writing thread

    async def _in_thread(self, job: Callable[[], None]) -> None:
        def run() -> None:
            with self._writing:
                job()

        await self._loop.run_in_executor(self._thread, run)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        if self._writer is None:
            raise sqlite3.OperationalError("there is no database")
        self._writer.execute("BEGIN IMMEDIATE")
        with self._writer:  # This commits, or rolls back after an error.
            yield self._writer

    def _write(self, object_id: int, packets: Mapping[int, bytes], description: bytes) -> None:
        if object_id < self._first_valid_id:
            return
        with self._transaction() as writer:
            self._check_room(writer, sum(map(len, packets.values())))
            writer.executemany("INSERT INTO packets VALUES (?, ?)", map(_sealed, packets.items()))
            if description:
                row = _sealed((object_id, description))
                writer.execute("INSERT INTO objects VALUES (?, ?)", row)

    def _check_room(self, writer: sqlite3.Connection, needed_bytes: int) -> None:
        disk = shutil.disk_usage(self._file)
        (free_pages,) = writer.execute("PRAGMA freelist_count").fetchone()
        (page_bytes,) = writer.execute("PRAGMA page_size").fetchone()
        spare_bytes = disk.free - min(_RESERVE_BYTES, disk.total // 8)
        if needed_bytes > max(spare_bytes, 0) + free_pages * page_bytes:
            raise sqlite3.OperationalError("the disk is nearly full")

    def _collect_in_background(self) -> None:
        self._is_collecting = False
        with self._writing:
            try:
                self._collect_garbage()
            except _FAILURES as error:  # If the disk is only full, the next removal tries again.
                if _is_damage(error) and not self._is_closing:
                    self._loop.call_soon_threadsafe(self._replace_if_current, self._writer, error)

    def _replace_if_current(self, failed: sqlite3.Connection | None, cause: BaseException) -> None:
        if failed is self._writer and not self._is_closing:
            self._replace(cause)

    def _collect_garbage(self) -> None:
        """Delete the removed objects, in transactions that are small enough for a full disk."""
        garbage = self._garbage
        while garbage and self._writer:
            done = 0
            with self._transaction() as writer:
                rows_left = _ROWS_PER_DELETE
                while rows_left > 0 and done < len(garbage):
                    deleted = _delete_some(writer, garbage[done], rows_left)
                    done += deleted < rows_left
                    rows_left -= max(deleted, 1)
            for _ in range(done):
                garbage.popleft()

    def _confirm_purge(self, number: int) -> None:
        if (writer := self._writer) is None:
            self._delete_files()
            return
        self._collect_garbage()
        writer.execute("PRAGMA synchronous = FULL")
        try:
            with self._transaction():
                row = _sealed((0, number.to_bytes(8)))
                writer.execute("INSERT OR REPLACE INTO purge_number VALUES (?, ?)", row)
        finally:
            writer.execute("PRAGMA synchronous = NORMAL")
        with contextlib.suppress(sqlite3.OperationalError):  # The purge is permanent already.
            writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # The log has the old content too.


def _locked(folder: Path) -> int:
    """Create a folder if needed, and return a descriptor that holds a lock on it."""
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        cause = "it is not a folder" if folder.exists() and not folder.is_dir() else error.strerror
        raise AgentError(f"--store {folder}: {str(cause).lower()}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.access(folder, os.W_OK):
            return descriptor
        cause = "this user may not write to it"
    except BlockingIOError:
        cause = "another agent is using it"
    os.close(descriptor)
    raise AgentError(f"--store {folder}: {cause}")


def _objects_in(connection: sqlite3.Connection) -> Iterator[int]:
    """Yield the id of every object that has packets, reading only one row of each."""
    start = 0
    query = "SELECT id FROM packets WHERE id >= ? ORDER BY id LIMIT 1"
    while start < 1 << 62 and (row := connection.execute(query, (start,)).fetchone()):
        if row[0] < start:
            raise sqlite3.DatabaseError("its rows are out of order")
        yield row[0] >> SEGMENT_BITS
        start = ((row[0] >> SEGMENT_BITS) + 1) << SEGMENT_BITS


def _delete_some(writer: sqlite3.Connection, object_id: int, most: int) -> int:
    """Delete an object's description and up to `most` of its packets. Return how many packets."""
    writer.execute("DELETE FROM objects WHERE id = ?", (object_id,))
    rows = "SELECT id FROM packets WHERE id >= ? AND id < ? LIMIT ?"
    bounds = object_id << SEGMENT_BITS, (object_id + 1) << SEGMENT_BITS, most
    return writer.execute(f"DELETE FROM packets WHERE id IN ({rows})", bounds).rowcount


def _sealed(row: tuple[int, bytes]) -> tuple[int, bytes]:
    """Append a checksum to a row's value. The checksum also depends on the row's id."""
    row_id, value = row
    return row_id, value + zlib.crc32(value, row_id % _CRC_SEEDS).to_bytes(CRC_BYTES, "little")


def _intact(rows: Sequence[tuple[int, object]]) -> list[tuple[int, bytes]]:
    """Return the rows whose checksums are right."""
    return [
        (row_id, value)
        for row_id, value in rows
        if type(value) is bytes and zlib.crc32(value, row_id % _CRC_SEEDS) == _CRC_OF_INTACT
    ]


def _unsealed(rows: Sequence[tuple[int, object]]) -> dict[int, bytes]:
    return {row_id: value[:-CRC_BYTES] for row_id, value in _intact(rows)}


def _is_damage(error: BaseException) -> bool:
    """Return whether an error shows that the file is damaged, and not just that it cannot grow."""
    if isinstance(error, sqlite3.OperationalError):
        return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR
    return not isinstance(error, OSError)
