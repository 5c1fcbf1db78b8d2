"""Reading new lines from one of nginx's logs, even when the file is rotated."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

_CHUNK_BYTES = 1 << 20
_LONGEST_LINE_BYTES = 1 << 17
_ROTATE_BYTES = 256 << 20  # Rotate seldom: `nginx -s reopen` parses the whole configuration.
_LINGER_S = 10  # nginx writes to a file that has been moved until it has opened the new one.


class _Followed:
    """One open log file, and how far it has been read."""

    def __init__(self, path: Path) -> None:
        self.descriptor = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o640)
        self.inode = os.fstat(self.descriptor).st_ino
        self.position = 0
        self.partial = b""

    def read(self) -> list[bytes]:
        waiting_bytes = os.fstat(self.descriptor).st_size - self.position
        if waiting_bytes <= 0:
            return []
        chunk = os.pread(self.descriptor, min(waiting_bytes, _CHUNK_BYTES), self.position)
        self.position += len(chunk)
        *lines, partial = (self.partial + chunk).split(b"\n")
        self.partial = partial[-_LONGEST_LINE_BYTES:]
        return lines


class Log:
    """A log that nginx writes for the agent alone. The agent rotates it when it grows large."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self._most_bytes = min(most_bytes, _ROTATE_BYTES)
        self._path = path
        self._current = _Followed(path)
        # Skip the lines that were written before this agent started.
        self._current.position = os.fstat(self._current.descriptor).st_size
        self._moved: list[tuple[_Followed, float]] = []  # old files, and when to close each
        self.rotations = 0  # how often another program has moved or truncated the log
        self.needs_reopening = False  # whether nginx must be told to open the new file

    def read(self) -> list[bytes]:
        """Return the next batch of new lines, which is empty only if there are none."""
        lines = [line for moved, _ in self._moved for line in moved.read()]
        if self._moved and not lines and self._moved[0][1] < time.monotonic():
            os.close(self._moved.pop(0)[0].descriptor)
        return lines + self._current.read()

    def take_earlier_lines(self) -> Iterator[bytes]:
        """Yield the lines from before this agent started, and then empty the file."""
        if not self._current.position:
            return
        self._current.position = 0
        while lines := self._current.read():
            yield from lines
        os.truncate(self._path, 0)
        self._current.position = 0

    def follow_rotation(self) -> None:
        """Switch to a new file if the log has been moved, truncated, or has grown too large."""
        with contextlib.suppress(OSError):  # On a full disk, keep using the old file.
            self._follow_rotation()

    def close(self) -> None:
        for each in self._current, *(moved for moved, _ in self._moved):
            os.close(each.descriptor)

    def _follow_rotation(self) -> None:
        current = self._current
        try:
            found = self._path.stat()
        except FileNotFoundError:
            found = None
        if found is None or found.st_ino != current.inode:
            self._start_anew()
            self.rotations += 1
        elif found.st_size < current.position:
            current.position = 0
            current.partial = b""
            self.rotations += 1
        elif current.position > self._most_bytes:
            self._path.unlink()
            self._start_anew()

    def _start_anew(self) -> None:
        old = self._current
        self._current = _Followed(self._path)
        self._moved.append((old, time.monotonic() + _LINGER_S))
        self.needs_reopening = True
