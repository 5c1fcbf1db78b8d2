"""A state file in memory, on a disk that can fill up or spoil what it holds."""

import errno

from forecache.service.state_file import DamagedError, decode, encode


class Disk:
    """Stands in for a StateFile. The state goes through the real encoding, but not SQLite."""

    path = "state.db"

    def __init__(self, on_written=lambda state: None):
        self._on_written = on_written
        self.parts = None
        self.is_full = False
        self.is_damaged = False
        self.set_aside_as = []

    def read(self):
        if self.is_damaged:
            raise DamagedError("a checksum is wrong")
        return self.parts and decode(self.parts)

    def write(self, state):
        if self.is_full:
            raise OSError(errno.ENOSPC, "database or disk is full")
        self.parts = encode(state)
        self._on_written(state)

    def set_aside(self, label="damaged"):
        self.set_aside_as.append(label)
        self.parts = None
        self.is_damaged = False
        return f"{self.path}.{label}-{len(self.set_aside_as)}"
