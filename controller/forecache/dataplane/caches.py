"""Every cache of a network in one hash table, whose memory follows what they hold.

These are the policies of `forecache_agent.policies.eviction`, compiled. One test holds both.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compute.kernels import lean_kernel
from forecache.dataplane import callback
from forecache.dataplane.callback import call
from forecache.model.arrays import Ints
from forecache_agent.policies.eviction import Lfu

POLICIES = ("lru", "fifo", "slru", "s3fifo", "lfu", "random")
LRU, FIFO, SLRU, S3FIFO, LFU, RANDOM, PYTHON = range(7)
# An entry's place. The first three are lists, and entry 3 * node + place is the head of one.
TRIAL, MAIN, GHOST, PINNED, FREE, DEAD = range(6)
NONE = -1
_MISS, _REMEMBERED = Lfu.MISS, Lfu.REMEMBERED

# In a heap, `older` and `newer` are an entry's two children.
ENTRY = np.dtype(
    [(name, "i8") for name in ("key", "weight", "ticket")]
    + [("rank", "f8")]
    + [(name, "i4") for name in ("older", "newer", "chain", "uses")]
    + [("node", "u4"), ("place", "u4")]  # Numba indexes more quickly by what cannot be negative.
)
CACHE = np.dtype(
    [(name, "i8") for name in ("capacity", "limit", "in_bytes", "root", "ghosts")]
    + [("clock", "f8"), ("held", "i8", (4,))]  # the weight in each place
)
SHARED = np.dtype(
    [(name, "i8") for name in ("policy", "free", "spare", "ticket", "callback")] + [("seed", "u8")]
)


class Stores(NamedTuple):
    entries: NDArray[Any]  # ENTRY
    buckets: NDArray[np.int32]  # the first entry of each chain; their number is a power of two
    caches: NDArray[Any]  # [node] CACHE
    shared: NDArray[Any]  # one SHARED

    @classmethod
    def empty(cls, capacity: Ints, in_bytes: Ints, seed: int) -> "Stores":
        caches, heads = np.zeros(len(capacity), CACHE), np.zeros(3 * len(capacity), ENTRY)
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
def _bucket(stores: Stores, node: int, key: int) -> Any:
    return np.uint64((key + node * 0x3779B97F4A7C15) & (len(stores.buckets) - 1))


@lean_kernel
def _rehash(stores: Stores) -> None:
    for at in range(len(stores.entries)):
        entry = stores.entries[at]
        if entry["place"] < FREE:
            bucket = _bucket(stores, entry["node"], entry["key"])
            entry["chain"], stores.buckets[bucket] = stores.buckets[bucket], at


@lean_kernel
def find(stores: Stores, node: int, key: int) -> int:
    """The entry of an object or of its ghost, or NONE."""
    at: int = stores.buckets[_bucket(stores, node, key)]
    while at != NONE and (stores.entries[at]["key"] != key or stores.entries[at]["node"] != node):
        at = stores.entries[at]["chain"]
    return at


@lean_kernel
def holds(stores: Stores, at: int) -> bool:
    return at != NONE and stores.entries[at]["place"] != GHOST


@lean_kernel
def create(stores: Stores, node: int, key: int, size: int) -> int:
    """A new entry, which is in no place yet."""
    shared, bucket = stores.shared[0], _bucket(stores, node, key)
    at: int = shared["free"]
    entry = stores.entries[at]
    shared["free"], shared["spare"] = entry["chain"], shared["spare"] - 1
    entry["key"], entry["node"], entry["uses"] = key, node, 0
    entry["ticket"], shared["ticket"] = shared["ticket"], shared["ticket"] + 1
    entry["weight"] = max(size, 1) if stores.caches[node]["in_bytes"] else 1
    entry["chain"], stores.buckets[bucket] = stores.buckets[bucket], at
    return at


@lean_kernel
def _enter(stores: Stores, at: int, place: int) -> None:
    """Make an entry the newest of a list."""
    entry = stores.entries[at]
    head = 3 * entry["node"] + place
    newest = stores.entries[head]["older"]
    entry["older"], entry["newer"], entry["place"] = newest, head, place
    stores.entries[newest]["newer"] = stores.entries[head]["older"] = at
    stores.caches[entry["node"]]["held"][place] += entry["weight"]
    stores.caches[entry["node"]]["ghosts"] += place == GHOST


@lean_kernel
def _leave(stores: Stores, at: int) -> None:
    entry = stores.entries[at]
    stores.entries[entry["older"]]["newer"] = entry["newer"]
    stores.entries[entry["newer"]]["older"] = entry["older"]
    stores.caches[entry["node"]]["held"][entry["place"]] -= entry["weight"]
    stores.caches[entry["node"]]["ghosts"] -= entry["place"] == GHOST


@lean_kernel
def _move(stores: Stores, at: int, place: int) -> None:
    _leave(stores, at)
    _enter(stores, at, place)


@lean_kernel
def _oldest(stores: Stores, node: int, place: int) -> int:
    return int(stores.entries[3 * node + place]["newer"])


@lean_kernel
def _release(stores: Stores, at: int) -> None:
    shared = stores.shared[0]
    stores.entries[at]["chain"], stores.entries[at]["place"] = shared["free"], FREE
    shared["free"], shared["spare"] = at, shared["spare"] + 1


@lean_kernel
def remove(stores: Stores, at: int) -> None:
    entry, policy = stores.entries[at], stores.shared[0]["policy"]
    bucket = _bucket(stores, entry["node"], entry["key"])
    before = stores.buckets[bucket]
    if before == at:
        stores.buckets[bucket] = entry["chain"]
    else:
        while stores.entries[before]["chain"] != at:
            before = stores.entries[before]["chain"]
        stores.entries[before]["chain"] = entry["chain"]
    if entry["place"] == PINNED or (policy in (LFU, RANDOM) and entry["place"] != GHOST):
        stores.caches[entry["node"]]["held"][entry["place"]] -= entry["weight"]
        if entry["place"] != PINNED:
            entry["place"] = DEAD  # It is released when it comes to the top of its heap.
            return
    else:
        _leave(stores, at)
        if policy == PYTHON:
            _ask(stores, callback.REMOVE, entry["node"], entry["key"], 0)
    _release(stores, at)


@lean_kernel
def _ask(stores: Stores, event: int, node: int, key: int, number: int) -> int:
    return call(stores.shared[0]["callback"], event, node, key, number, room(stores, node))


@lean_kernel
def room(stores: Stores, node: int) -> int:
    """For the reactive part."""
    cache = stores.caches[node]
    return int(min(cache["limit"], cache["capacity"] - cache["held"][PINNED]))


@lean_kernel
def _merge(stores: Stores, one: int, other: int) -> int:
    """Two skew heaps as one, with the lowest rank on top, and of equals the first ticket."""
    root = last = NONE
    while one != NONE and other != NONE:
        a, b = stores.entries[one], stores.entries[other]
        if b["rank"] < a["rank"] or (b["rank"] == a["rank"] and b["ticket"] < a["ticket"]):
            one, other = other, one
        if last == NONE:
            root = one
        else:
            stores.entries[last]["older"] = one
        last, one = one, stores.entries[one]["newer"]
        stores.entries[last]["newer"] = stores.entries[last]["older"]
    rest = other if one == NONE else one
    if last == NONE:
        return rest
    stores.entries[last]["older"] = rest
    return root


@lean_kernel
def _top(stores: Stores, node: int) -> int:
    """Ranks are brought up to date only here."""
    cache = stores.caches[node]
    while True:
        at: int = cache["root"]
        entry = stores.entries[at]
        stale = stores.shared[0]["policy"] == LFU and entry["rank"] != entry["uses"]
        if entry["place"] != DEAD and not stale:
            return at
        cache["root"] = _merge(stores, entry["older"], entry["newer"])
        if entry["place"] == DEAD:
            _release(stores, at)
        else:
            entry["rank"], entry["older"], entry["newer"] = entry["uses"], NONE, NONE
            cache["root"] = _merge(stores, cache["root"], at)


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    entry, policy = stores.entries[at], stores.shared[0]["policy"]
    node = entry["node"]
    if entry["place"] == PINNED:
        return
    if policy == LRU:
        _move(stores, at, TRIAL)
    elif policy == SLRU:
        _move(stores, at, MAIN)
        while stores.caches[node]["held"][MAIN] > room(stores, node) // 2:
            _move(stores, _oldest(stores, node, MAIN), TRIAL)
    elif policy == PYTHON:
        _ask(stores, callback.TOUCH, node, entry["key"], 0)
    else:
        entry["uses"] = min(entry["uses"] + 1, 3 if policy == S3FIFO else 1 << 30)


@lean_kernel
def _evict_s3fifo(stores: Stores, node: int) -> None:
    held, main_room = stores.caches[node]["held"], room(stores, node) - room(stores, node) // 10
    from_trial = held[MAIN] <= main_room
    while from_trial and held[TRIAL]:
        at = _oldest(stores, node, TRIAL)
        if stores.entries[at]["uses"] < 2:
            _move(stores, at, GHOST)
            while held[GHOST] > main_room:
                remove(stores, _oldest(stores, node, GHOST))
            return
        _move(stores, at, MAIN)
        stores.entries[at]["uses"] = 0
    while stores.entries[_oldest(stores, node, MAIN)]["uses"]:
        stores.entries[_oldest(stores, node, MAIN)]["uses"] -= 1
        _move(stores, _oldest(stores, node, MAIN), MAIN)
    remove(stores, _oldest(stores, node, MAIN))


@lean_kernel
def _evict_top(stores: Stores, node: int) -> None:
    cache, at = stores.caches[node], _top(stores, node)
    entry = stores.entries[at]
    cache["root"], cache["clock"] = _merge(stores, entry["older"], entry["newer"]), entry["rank"]
    cache["held"][TRIAL] -= entry["weight"]
    _enter(stores, at, GHOST)
    if stores.shared[0]["policy"] == RANDOM:
        remove(stores, at)


@lean_kernel
def make_room(stores: Stores, node: int, weight: int) -> None:
    cache, policy, allowed = (
        stores.caches[node],
        stores.shared[0]["policy"],
        max(room(stores, node) - weight, 0),
    )
    while cache["held"][TRIAL] + cache["held"][MAIN] > allowed:
        if policy == S3FIFO:
            _evict_s3fifo(stores, node)
        elif policy in (LFU, RANDOM):
            _evict_top(stores, node)
        else:
            at = (
                find(stores, node, _ask(stores, callback.VICTIM, node, 0, 0))
                if policy == PYTHON
                else NONE
            )
            remove(
                stores,
                _oldest(stores, node, TRIAL if cache["held"][TRIAL] else MAIN)
                if at == NONE
                else at,
            )


@lean_kernel
def _admit_to_heap(stores: Stores, node: int, key: int, size: int, full: bool) -> None:
    cache, counting, at = (
        stores.caches[node],
        stores.shared[0]["policy"] == LFU,
        find(stores, node, key),
    )
    if at == NONE:
        at = create(stores, node, key, size)
    else:
        _leave(stores, at)
    _enter(stores, at, GHOST)
    entry = stores.entries[at]
    entry["uses"] = min(entry["uses"] + _MISS, 1 << 30)
    while cache["ghosts"] > _REMEMBERED:
        remove(stores, _oldest(stores, node, GHOST))
    if counting and full:
        top = stores.entries[_top(stores, node)]
        if (entry["uses"], entry["ticket"]) < (top["uses"], top["ticket"]):
            return
    _leave(stores, at)
    entry["weight"] = max(size, 1) if cache["in_bytes"] else 1
    make_room(stores, node, entry["weight"])
    # An exponential wait has no memory, so every object is as likely as any to leave next.
    entry["rank"] = entry["uses"] if counting else cache["clock"] - math.log(1 - draw(stores))
    entry["older"], entry["newer"], entry["place"] = NONE, NONE, TRIAL
    cache["root"] = _merge(stores, cache["root"], at)
    cache["held"][TRIAL] += entry["weight"]


@lean_kernel
def admit(stores: Stores, node: int, key: int, size: int) -> None:
    """Offer an object that the cache does not hold to its reactive part."""
    cache, policy, place = stores.caches[node], stores.shared[0]["policy"], TRIAL
    weight = max(size, 1) if cache["in_bytes"] else 1
    if weight > room(stores, node):
        return
    full = cache["held"][TRIAL] + weight > room(stores, node)
    if policy in (LFU, RANDOM):
        _admit_to_heap(stores, node, key, size, full)
        return
    if policy == PYTHON and _ask(stores, callback.WANTS, node, key, int(full)) <= 0:
        return
    if policy == S3FIFO and find(stores, node, key) != NONE:
        remove(stores, find(stores, node, key))
        place = MAIN
    make_room(stores, node, weight)
    _enter(stores, create(stores, node, key, size), place)
    if policy == PYTHON:
        _ask(stores, callback.ADMIT, node, key, weight)
