"""Finding the cached packets of named objects, to purge them or to say what the router holds.

Both jobs may touch the whole store, so they are split into steps.
"""

import contextlib
from collections.abc import Iterator
from itertools import islice

from forecache_agent.directed.steps import ITEMS_PER_STEP, Steps
from forecache_agent.forwarding.old_copies import covers
from forecache_agent.purges import Purge
from forecache_agent.tables.content_store import Store
from forecache_agent.tables.disk_pins import DiskPins
from forecache_agent.tables.packet_index import Entry
from forecache_agent.wire.packets import scan_name
from forecache_proto import names
from forecache_proto.tlv import MalformedError
from forecache_proto.v1 import control_pb2 as pb


def sweep(store: Store, purge: Purge) -> Steps[None]:
    """Remove every packet that a purge covers."""
    if store.disk:
        yield from _sweep_disk(store, store.disk, purge)
    index = store.index
    if purge.is_prefix:
        ranges = [purge.name]
    else:
        store.discard(index.named(purge.name))
        ranges = [*_ranges_of(purge.name), purge.name + names.METADATA]
    for prefix in ranges:
        start = prefix
        while True:
            yield from _sorting(store)
            batch = list(islice(index.under(prefix, start), ITEMS_PER_STEP))
            found = [stored for name in batch for stored in index.named(name)]
            store.discard([stored for stored in found if covers(purge, stored.data.name)])
            if len(batch) < ITEMS_PER_STEP:
                break
            start = batch[-1] + b"\0"
            yield


def _sweep_disk(store: Store, disk: DiskPins, purge: Purge) -> Steps[None]:
    """Remove each object on disk of which a purge covers any packet."""
    with contextlib.suppress(MalformedError):
        store.drop_from_disk(disk.with_segment(scan_name(purge.name)))
    if not purge.is_prefix:
        store.drop_from_disk(disk.at(purge.name))
    digests = purge.name + bytes([names.IMPLICIT_DIGEST])
    for prefix in [purge.name] if purge.is_prefix else [*_ranges_of(purge.name), digests]:
        start = prefix
        while batch := list(islice(disk.under(prefix, start), ITEMS_PER_STEP)):
            # A batch may end between two entries of one address, so the last is taken whole.
            entries = {*batch, *disk.at(batch[-1].address)}
            store.drop_from_disk(entry for entry in entries if covers(purge, entry.first))
            start = batch[-1].address + b"\0"
            yield


def holding(store: Store, name: bytes) -> Steps[pb.Holding]:
    """Describe the best copy of an object: a pinned one first, and then a whole one."""
    yield from _sorting(store)
    best = pb.Holding()
    for entry in _entries_of(store, name):
        is_whole = entry.is_whole() or (not entry.reactive and not entry.outdated)
        is_pinned = is_whole and not entry.reactive and store.is_pinned(entry.name)
        if (is_pinned, is_whole, True) > (best.pinned, best.whole, best.held):
            size_bytes = max(entry.content_bytes, 1) if is_whole else 0
            best = pb.Holding(held=True, whole=is_whole, pinned=is_pinned, size_bytes=size_bytes)
    return best


def _entries_of(store: Store, name: bytes) -> Iterator[Entry]:
    """Yield the entries that hold content of an object, in any of its versions."""
    if pinned := store.pinned_entry(name):
        yield pinned
    if disk := store.disk:
        versions = islice(disk.under(name + bytes([names.VERSION])), ITEMS_PER_STEP)
        yield from disk.at(name)
        yield from (entry for entry in versions if entry.first.key == name)
    firsts = store.index.named(name, most=0)
    for prefix in _ranges_of(name):
        firsts += store.index.one_of_each_object(prefix)
    for stored in firsts:
        parts = stored.data.name
        if stored.is_content and name in (parts.wire, parts.base, parts.key):
            yield stored.entry


def _ranges_of(name: bytes) -> list[bytes]:
    """Return the starts of the names that add a segment or a version to an object's name."""
    return [name + bytes([names.SEGMENT]), name + bytes([names.VERSION])]


def _sorting(store: Store) -> Steps[None]:
    """Sort the index's new names in steps, so that a search by prefix does not sort all at once."""
    while store.index.sort_some(ITEMS_PER_STEP):
        yield
