"""Giving a forwarder the pinned objects and the purge number that are in its folder."""

import time
from pathlib import Path

from forecache_agent.disk.database import Database
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.purges import PurgeLog
from forecache_agent.tables.disk_pins import DiskEntry, DiskPins

_MEMORY_SHARE = 0.5
"""The share of `--memory` that is set aside for packets that were recently read from disk."""


def attach(forwarder: Forwarder, folder: Path) -> Database:
    """Open the store in a folder for a new forwarder, and return its database, to be closed.

    Raises AgentError if the folder cannot be used.
    """
    database = Database(folder)
    store = forwarder.store
    disk = DiskPins(database, int(store.memory_limit * _MEMORY_SHARE))
    now = forwarder.clock()
    clock_to_unix_s = time.time() - now
    # The newest come first, since a crash can leave a pin's old object beside its new one.
    found = sorted(database.take_objects().items(), reverse=True)
    restored = (DiskEntry.restored(*each, now, clock_to_unix_s) for each in found)
    for entry in store.use_disk(disk, restored):
        database.remove(entry.id)
    database.on_emptied = lambda: store.drop_from_disk(disk)
    forwarder.purges = PurgeLog(database.purge_number)
    return database
