"""The contents of all the caches of a network, in arrays that compiled code can work on.

Every copy of an object is an *entry* in one array, so memory follows what the caches hold and not
their sizes. Kernels refer to an entry by its index, which they call `at`. A hash table with
chaining finds the entry for a node and a key, and a key is the digest of an object's name.

Each entry has a *place*. Each cache has six places that are queues, kept as doubly linked rings.
An eviction policy uses the first three for the objects that it holds, and the next two for
*ghosts*: objects that are no longer held, but that it wants to remember.

Under hash routing a node's cache may be *split* in two, so that the objects whose home it is cannot
push out the *local* copies that it keeps for nearby users. Each part is then a cache of its own.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.model.arrays import Ints

NONE = -1
"""The index that stands for no entry, or no node."""
GONE = -np.inf
"""The end of freshness of a copy whose object has been written since, so that it has no content."""

FIRST_QUEUE = 0
SECOND_QUEUE = 1
THIRD_QUEUE = 2
GHOSTS = 3
SECOND_GHOSTS = 4
SEEN = 5  # the queue of objects that have missed once, for the second-hit filter
PINNED = 6
FREE = 7  # The entry is not in use.
DEAD = 8  # The entry has been removed, but is still linked into a heap.
_QUEUES = 6
"""The number of queues of each cache. Entry `_QUEUES * node + place` is the head of one."""

Fields = Sequence[tuple[str, str]]
"""The name and the NumPy type of each field of a record."""

_ENTRY_FIELDS = [
    ("key", "i8"),
    ("weight", "i8"),  # the room that it takes: 1, or its size in a cache of bytes
    ("ticket", "i8"),  # a serial number, which orders entries by when they were made
    ("fresh_until_s", "f8"),  # the time at which the copy turns stale, or GONE
    ("older", "i4"),  # its neighbours in its queue
    ("newer", "i4"),
    ("chain", "i4"),  # the next entry in its hash bucket, or in the list of free entries
    ("node", "u4"),  # It is unsigned because Numba indexes more quickly by such numbers.
    ("place", "u2"),
    ("hits", "u2"),  # a count that is replayed to the next policy, if the policy changes
]
_CACHE_FIELDS = [
    ("capacity", "i8"),
    ("limit", "i8"),  # the most weight that the plan allows the reactive part
    ("room", "i8"),  # the weight that the reactive part may hold, beside the present pins
    ("in_bytes", "i8"),
    ("ghosts", "i8"),  # the number of entries in GHOSTS
    ("held", f"{PINNED + 1}i8"),  # [place] the total weight of the entries there
]
_SHARED_FIELDS = [
    ("first_free", "i8"),
    ("free_entries", "i8"),
    ("next_ticket", "i8"),
    ("requests", "i8"),  # how many have been served
    ("now_s", "f8"),  # the time of the latest request, if copies can turn stale
    ("has_lost_pins", "i8"),  # whether a write has emptied a pin since the last plan was installed
    ("seed", "u8"),  # the state of the random number generator
    ("is_lru", "i8"),
    ("touch", "i8"),  # This and the next three are the addresses of the policy's kernels.
    ("admit", "i8"),
    ("evict", "i8"),
    ("remove", "i8"),
    ("callback", "i8"),  # the address of the Python function that runs a plug-in policy
    ("second_hit", "i8"),
    ("saving_us", "i8"),  # the round trip that a copy of the object being admitted would save
    # If caches are split, the part for local copies of node n is cache n + `local_offset`.
    ("local_offset", "i8"),
    ("local_share", "f8"),
]


class Layout(NamedTuple):
    """The record types of an entry and of a cache, with the fields that the policies add."""

    entry: np.dtype[Any]
    cache: np.dtype[Any]

    @classmethod
    def of(cls, entry_states: Iterable[Fields], cache_states: Iterable[Fields]) -> "Layout":
        """Add each policy's own fields to those that all policies have."""
        entry = _with_union(_ENTRY_FIELDS, entry_states)
        # An entry is never in a queue and a heap at once, so the two kinds of link share memory.
        entry["left"] = entry["older"]
        entry["right"] = entry["newer"]
        return cls(_record_type(entry), _record_type(_with_union(_CACHE_FIELDS, cache_states)))


def _with_union(common: Fields, states: Iterable[Fields]) -> dict[str, Any]:
    """Return the type and the offset of each field, by its name.

    The states overlap in memory, like the members of a union in C, since only one policy runs at a
    time. Two states may have the same field only in the same position.
    """
    fields: dict[str, Any] = {}
    for state in states:
        for name, field in (np.dtype([*common, *state], align=True).fields or {}).items():
            if fields.setdefault(name, field) != field:
                raise ValueError(f"two eviction policies have a field called {name}: rename one")
    return fields


def _record_type(fields: dict[str, Any]) -> np.dtype[Any]:
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets}, align=True)


class Stores(NamedTuple):
    """The arrays that hold every cache's contents and the state of its eviction policy."""

    entries: NDArray[Any]
    buckets: NDArray[np.int32]
    """The first entry of each chain of the hash table. Their number is a power of two."""
    caches: NDArray[Any]
    """[node] The size and the state of each cache."""
    shared: NDArray[Any]
    """One record, with the settings and the counters that all the caches share."""

    @classmethod
    def empty(cls, layout: Layout, capacity: Ints, in_bytes: Ints, seed: int) -> "Stores":
        """Make empty caches of the given sizes. They have no eviction policy yet."""
        caches = np.zeros(len(capacity), layout.cache)
        caches["capacity"] = capacity
        caches["in_bytes"] = in_bytes
        heads = np.zeros(_QUEUES * len(capacity), layout.entry)
        heads["older"] = heads["newer"] = np.arange(len(heads))
        heads["place"] = FREE
        shared = np.zeros(1, _SHARED_FIELDS)
        shared["first_free"] = NONE
        shared["seed"] = seed % (1 << 64)
        return cls(heads, np.zeros(0, np.int32), caches, shared).with_free_entries(1024)

    def with_free_entries(self, wanted: int) -> "Stores":
        """Return these stores, or a larger copy if they have fewer free entries than are wanted."""
        if self.shared["free_entries"][0] >= wanted:
            return self
        old = len(self.entries)
        entries = np.zeros(old + max(old // 2, wanted), self.entries.dtype)
        entries[:old].view(np.uint8)[:] = self.entries.view(np.uint8)
        entries["place"][old:] = FREE
        entries["chain"][old:-1] = np.arange(old + 1, len(entries))
        entries["chain"][-1:] = self.shared["first_free"]
        self.shared["first_free"] = old
        self.shared["free_entries"] += len(entries) - old
        buckets = np.full(1 << (2 * len(entries)).bit_length(), NONE, np.int32)
        grown = self._replace(entries=entries, buckets=buckets)
        _rehash(grown)
        return grown


@lean_kernel
def draw(stores: Stores) -> float:
    """Return a random number that is uniform in [0, 1), from the SplitMix64 generator."""
    stores.shared[0]["seed"] += np.uint64(0x9E3779B97F4A7C15)
    z = stores.shared[0]["seed"]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@lean_kernel
def _bucket_of(stores: Stores, node: int, key: int) -> Any:
    return np.uint64((key + node * 0x3779B97F4A7C15) & (len(stores.buckets) - 1))


@lean_function
def _rehash(stores: Stores) -> None:
    for at in range(len(stores.entries)):
        entry = stores.entries[at]
        if entry["place"] < FREE:
            bucket = _bucket_of(stores, entry["node"], entry["key"])
            entry["chain"] = stores.buckets[bucket]
            stores.buckets[bucket] = at


@lean_kernel
def find(stores: Stores, node: int, key: int) -> int:
    """Return the entry of an object or of its ghost in one cache, or NONE."""
    at: int = stores.buckets[_bucket_of(stores, node, key)]
    while at != NONE and (stores.entries[at]["key"] != key or stores.entries[at]["node"] != node):
        at = stores.entries[at]["chain"]
    return at


@lean_kernel
def holds(stores: Stores, at: int) -> bool:
    """Return whether the result of `find` is a copy of the object, and not a ghost or NONE."""
    return at != NONE and not GHOSTS <= stores.entries[at]["place"] < PINNED


@lean_kernel
def locate(stores: Stores, node: int, key: int) -> int:
    """Return the entry of a node's copy of an object, in either part of a split cache, or NONE."""
    at = find(stores, node, key)
    if not holds(stores, at) and stores.shared[0]["local_offset"]:
        at = find(stores, node + stores.shared[0]["local_offset"], key)
    return at if holds(stores, at) else NONE


@lean_kernel
def is_fresh(stores: Stores, at: int) -> bool:
    """Return whether the result of `locate` is a copy that may serve a request now."""
    return at != NONE and stores.entries[at]["fresh_until_s"] > stores.shared[0]["now_s"]


@lean_kernel
def weight_of(stores: Stores, node: int, size_bytes: int) -> int:
    """Return the room that an object takes in a cache: 1, or its size in a cache of bytes."""
    return max(size_bytes, 1) if stores.caches[node]["in_bytes"] else 1


@lean_kernel
def room(stores: Stores, node: int) -> int:
    """Return the weight that the reactive part of a cache may hold."""
    return int(stores.caches[node]["room"])


@lean_kernel
def lacks_room(stores: Stores, node: int, weight: int) -> bool:
    """Return whether something must leave the reactive part before this weight can be added."""
    held = stores.caches[node]["held"]
    used = held[FIRST_QUEUE] + held[SECOND_QUEUE] + held[THIRD_QUEUE]
    return bool(used + weight > stores.caches[node]["room"])


@lean_kernel
def create(stores: Stores, node: int, key: int, weight: int) -> int:
    """Add an entry to the hash table. The caller gives it a place, and sets its policy's fields."""
    shared = stores.shared[0]
    at: int = shared["first_free"]
    entry = stores.entries[at]
    shared["first_free"] = entry["chain"]
    shared["free_entries"] -= 1
    entry["key"] = key
    entry["node"] = node
    entry["weight"] = weight
    entry["hits"] = 0
    entry["fresh_until_s"] = np.inf
    entry["ticket"] = shared["next_ticket"]
    shared["next_ticket"] += 1
    bucket = _bucket_of(stores, node, key)
    entry["chain"] = stores.buckets[bucket]
    stores.buckets[bucket] = at
    return at


@lean_kernel
def unhash(stores: Stores, at: int) -> None:
    """Take an entry out of the hash table, so that `find` no longer returns it."""
    entry = stores.entries[at]
    bucket = _bucket_of(stores, entry["node"], entry["key"])
    before = stores.buckets[bucket]
    if before == at:
        stores.buckets[bucket] = entry["chain"]
    else:
        while stores.entries[before]["chain"] != at:
            before = stores.entries[before]["chain"]
        stores.entries[before]["chain"] = entry["chain"]


@lean_kernel
def release(stores: Stores, at: int) -> None:
    """Make an entry free for reuse. Nothing may still link to it."""
    shared = stores.shared[0]
    stores.entries[at]["chain"] = shared["first_free"]
    stores.entries[at]["place"] = FREE
    shared["first_free"] = at
    shared["free_entries"] += 1


@lean_kernel
def enter(stores: Stores, at: int, place: int) -> None:
    """Add an entry that is in no queue to one, as its newest."""
    entry = stores.entries[at]
    head = _QUEUES * entry["node"] + place
    last = stores.entries[head]["older"]
    entry["older"] = last
    entry["newer"] = head
    entry["place"] = place
    stores.entries[last]["newer"] = at
    stores.entries[head]["older"] = at
    stores.caches[entry["node"]]["held"][place] += entry["weight"]
    stores.caches[entry["node"]]["ghosts"] += place == GHOSTS
    if place >= GHOSTS:
        entry["hits"] = 0


@lean_kernel
def leave(stores: Stores, at: int) -> None:
    """Take an entry out of its queue."""
    entry = stores.entries[at]
    stores.entries[entry["older"]]["newer"] = entry["newer"]
    stores.entries[entry["newer"]]["older"] = entry["older"]
    stores.caches[entry["node"]]["held"][entry["place"]] -= entry["weight"]
    stores.caches[entry["node"]]["ghosts"] -= entry["place"] == GHOSTS


@lean_kernel
def move(stores: Stores, at: int, place: int) -> None:
    """Make an entry the newest of a queue, which may be the one that it is in."""
    leave(stores, at)
    enter(stores, at, place)


@lean_kernel
def discard(stores: Stores, at: int) -> None:
    """Remove every trace of an entry that is in a queue."""
    unhash(stores, at)
    leave(stores, at)
    release(stores, at)


@lean_kernel
def oldest(stores: Stores, node: int, place: int) -> int:
    """Return the oldest entry of a queue that is not empty."""
    return int(stores.entries[_QUEUES * node + place]["newer"])


@lean_kernel
def newest(stores: Stores, node: int, place: int) -> int:
    """Return the newest entry of a queue that is not empty."""
    return int(stores.entries[_QUEUES * node + place]["older"])
