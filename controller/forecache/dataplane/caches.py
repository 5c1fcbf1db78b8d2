"""Every cache of a network in one hash table, whose memory follows what they hold."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compute.kernels import lean_kernel
from forecache.model.arrays import Ints

# An entry's place. The first six are lists, and entry 6 * node + place is the head of one. Those
# before GHOST are the reactive part. From GHOST to SEEN, an object is only remembered.
TRIAL, MAIN, WINDOW, GHOST, MAIN_GHOST, SEEN, PINNED, FREE, DEAD = range(9)
_LISTS = 6
NONE = -1

# In a heap, `older` and `newer` are an entry's two children.
ENTRY = np.dtype(
    [(name, "i8") for name in ("key", "weight", "ticket")]
    + [("rank", "f8"), ("score", "f8")]
    + [(name, "i4") for name in ("older", "newer", "chain", "uses")]
    # Numba indexes more quickly by what cannot be negative.
    + [("node", "u4"), ("place", "u2"), ("hits", "u2")]
)
# `limit` is the most that may react, and `room` what pins leave of that.
CACHE = np.dtype(
    [(name, "i8") for name in ("capacity", "limit", "room", "in_bytes", "root", "ghosts")]
    + [("clock", "f8"), ("held", "i8", (PINNED + 1,))]  # the weight in each place
)
# If caches are split, the local part of node n is a cache of its own, at n + `local_offset`.
SHARED = np.dtype(
    [(name, "i8") for name in ("policy", "free", "spare", "ticket", "callback", "second_hit")]
    + [(name, "i8") for name in ("saving_us", "local_offset", "requests")]
    + [("local_share", "f8"), ("seed", "u8")]
)


class Stores(NamedTuple):
    entries: NDArray[Any]  # ENTRY
    buckets: NDArray[np.int32]  # the first entry of each chain; their number is a power of two
    caches: NDArray[Any]  # [node] CACHE
    shared: NDArray[Any]  # one SHARED

    @classmethod
    def empty(cls, capacity: Ints, in_bytes: Ints, seed: int) -> "Stores":
        caches, heads = np.zeros(len(capacity), CACHE), np.zeros(_LISTS * len(capacity), ENTRY)
        caches["capacity"], caches["in_bytes"], caches["root"] = capacity, in_bytes, NONE
        heads["older"] = heads["newer"] = np.arange(len(heads))
        heads["place"], shared = FREE, np.zeros(1, SHARED)
        shared["free"], shared["seed"] = NONE, seed % (1 << 64)
        return cls(heads, np.zeros(0, np.int32), caches, shared).with_spare(1024)

    def with_spare(self, spare: int) -> "Stores":
        """These stores or larger ones, with at least so many entries free."""
        if self.shared["spare"][0] >= spare:
            return self
        old = len(self.entries)
        entries = np.concatenate([self.entries, np.zeros(max(old // 2, spare), ENTRY)])
        entries["place"][old:] = FREE
        entries["chain"][old:] = np.append(np.arange(old + 1, len(entries)), self.shared["free"])
        self.shared["free"], self.shared["spare"] = old, self.shared["spare"] + len(entries) - old
        buckets = np.full(1 << (2 * len(entries)).bit_length(), NONE, np.int32)
        grown = self._replace(entries=entries, buckets=buckets)
        _rehash(grown)
        return grown


@lean_kernel
def draw(stores: Stores) -> float:
    """Uniform in [0, 1), by SplitMix64."""
    stores.shared[0]["seed"] += np.uint64(0x9E3779B97F4A7C15)
    z = stores.shared[0]["seed"]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@lean_kernel
def bucket_of(stores: Stores, node: int, key: int) -> Any:
    return np.uint64((key + node * 0x3779B97F4A7C15) & (len(stores.buckets) - 1))


@lean_kernel
def _rehash(stores: Stores) -> None:
    for at in range(len(stores.entries)):
        entry = stores.entries[at]
        if entry["place"] < FREE:
            bucket = bucket_of(stores, entry["node"], entry["key"])
            entry["chain"], stores.buckets[bucket] = stores.buckets[bucket], at


@lean_kernel
def find(stores: Stores, node: int, key: int) -> int:
    """The entry of an object or of its ghost, or NONE."""
    at: int = stores.buckets[bucket_of(stores, node, key)]
    while at != NONE and (stores.entries[at]["key"] != key or stores.entries[at]["node"] != node):
        at = stores.entries[at]["chain"]
    return at


@lean_kernel
def holds(stores: Stores, at: int) -> bool:
    return at != NONE and not GHOST <= stores.entries[at]["place"] < PINNED


@lean_kernel
def locate(stores: Stores, node: int, key: int) -> int:
    """The entry of a copy in either part of a node's cache, or NONE."""
    at = find(stores, node, key)
    if not holds(stores, at) and stores.shared[0]["local_offset"]:
        at = find(stores, node + stores.shared[0]["local_offset"], key)
    return at if holds(stores, at) else NONE


@lean_kernel
def weight_of(stores: Stores, node: int, size: int) -> int:
    return max(size, 1) if stores.caches[node]["in_bytes"] else 1


@lean_kernel
def reactive_weight(stores: Stores, node: int) -> int:
    held = stores.caches[node]["held"]
    return int(held[TRIAL] + held[MAIN] + held[WINDOW])


@lean_kernel
def is_empty(stores: Stores, node: int, place: int) -> bool:
    return not stores.caches[node]["held"][place]


@lean_kernel
def create(stores: Stores, node: int, key: int, size: int) -> int:
    """A new entry, which is in no place yet."""
    shared, bucket = stores.shared[0], bucket_of(stores, node, key)
    at: int = shared["free"]
    entry = stores.entries[at]
    shared["free"], shared["spare"] = entry["chain"], shared["spare"] - 1
    entry["key"], entry["node"], entry["uses"], entry["hits"] = key, node, 0, 0
    entry["ticket"], shared["ticket"] = shared["ticket"], shared["ticket"] + 1
    entry["weight"], entry["rank"], entry["score"] = weight_of(stores, node, size), 0.0, -np.inf
    entry["chain"], stores.buckets[bucket] = stores.buckets[bucket], at
    return at


@lean_kernel
def enter(stores: Stores, at: int, place: int) -> None:
    """Make an entry the newest of a list."""
    entry = stores.entries[at]
    head = _LISTS * entry["node"] + place
    newest = stores.entries[head]["older"]
    entry["older"], entry["newer"], entry["place"] = newest, head, place
    stores.entries[newest]["newer"] = stores.entries[head]["older"] = at
    stores.caches[entry["node"]]["held"][place] += entry["weight"]
    stores.caches[entry["node"]]["ghosts"] += place == GHOST
    entry["hits"] *= place < GHOST


@lean_kernel
def leave(stores: Stores, at: int) -> None:
    entry = stores.entries[at]
    stores.entries[entry["older"]]["newer"] = entry["newer"]
    stores.entries[entry["newer"]]["older"] = entry["older"]
    stores.caches[entry["node"]]["held"][entry["place"]] -= entry["weight"]
    stores.caches[entry["node"]]["ghosts"] -= entry["place"] == GHOST


@lean_kernel
def move(stores: Stores, at: int, place: int) -> None:
    leave(stores, at)
    enter(stores, at, place)


@lean_kernel
def oldest(stores: Stores, node: int, place: int) -> int:
    return int(stores.entries[_LISTS * node + place]["newer"])


@lean_kernel
def release(stores: Stores, at: int) -> None:
    shared = stores.shared[0]
    stores.entries[at]["chain"], stores.entries[at]["place"] = shared["free"], FREE
    shared["free"], shared["spare"] = at, shared["spare"] + 1


@lean_kernel
def room(stores: Stores, node: int) -> int:
    """For the reactive part."""
    return int(stores.caches[node]["room"])
