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
def draw(s: Stores) -> float:
    """Uniform in [0, 1), by SplitMix64."""
    s.shared[0]["seed"] += np.uint64(0x9E3779B97F4A7C15)
    z = s.shared[0]["seed"]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@lean_kernel
def _bucket(s: Stores, node: int, key: int) -> Any:
    return np.uint64((key + node * 0x3779B97F4A7C15) & (len(s.buckets) - 1))


@lean_kernel
def _rehash(s: Stores) -> None:
    for at in range(len(s.entries)):
        entry = s.entries[at]
        if entry["place"] < FREE:
            bucket = _bucket(s, entry["node"], entry["key"])
            entry["chain"], s.buckets[bucket] = s.buckets[bucket], at


@lean_kernel
def find(s: Stores, node: int, key: int) -> int:
    """The entry of an object or of its ghost, or NONE."""
    at: int = s.buckets[_bucket(s, node, key)]
    while at != NONE and (s.entries[at]["key"] != key or s.entries[at]["node"] != node):
        at = s.entries[at]["chain"]
    return at


@lean_kernel
def holds(s: Stores, at: int) -> bool:
    return at != NONE and s.entries[at]["place"] != GHOST


@lean_kernel
def create(s: Stores, node: int, key: int, size: int) -> int:
    """A new entry, which is in no place yet."""
    shared, bucket = s.shared[0], _bucket(s, node, key)
    at: int = shared["free"]
    entry = s.entries[at]
    shared["free"], shared["spare"] = entry["chain"], shared["spare"] - 1
    entry["key"], entry["node"], entry["uses"] = key, node, 0
    entry["ticket"], shared["ticket"] = shared["ticket"], shared["ticket"] + 1
    entry["weight"] = max(size, 1) if s.caches[node]["in_bytes"] else 1
    entry["chain"], s.buckets[bucket] = s.buckets[bucket], at
    return at


@lean_kernel
def _enter(s: Stores, at: int, place: int) -> None:
    """Make an entry the newest of a list."""
    entry = s.entries[at]
    head = 3 * entry["node"] + place
    newest = s.entries[head]["older"]
    entry["older"], entry["newer"], entry["place"] = newest, head, place
    s.entries[newest]["newer"] = s.entries[head]["older"] = at
    s.caches[entry["node"]]["held"][place] += entry["weight"]
    s.caches[entry["node"]]["ghosts"] += place == GHOST


@lean_kernel
def _leave(s: Stores, at: int) -> None:
    entry = s.entries[at]
    s.entries[entry["older"]]["newer"] = entry["newer"]
    s.entries[entry["newer"]]["older"] = entry["older"]
    s.caches[entry["node"]]["held"][entry["place"]] -= entry["weight"]
    s.caches[entry["node"]]["ghosts"] -= entry["place"] == GHOST


@lean_kernel
def _move(s: Stores, at: int, place: int) -> None:
    _leave(s, at)
    _enter(s, at, place)


@lean_kernel
def _oldest(s: Stores, node: int, place: int) -> int:
    return int(s.entries[3 * node + place]["newer"])


@lean_kernel
def _release(s: Stores, at: int) -> None:
    shared = s.shared[0]
    s.entries[at]["chain"], s.entries[at]["place"] = shared["free"], FREE
    shared["free"], shared["spare"] = at, shared["spare"] + 1


@lean_kernel
def remove(s: Stores, at: int) -> None:
    entry, policy = s.entries[at], s.shared[0]["policy"]
    bucket = _bucket(s, entry["node"], entry["key"])
    before = s.buckets[bucket]
    if before == at:
        s.buckets[bucket] = entry["chain"]
    else:
        while s.entries[before]["chain"] != at:
            before = s.entries[before]["chain"]
        s.entries[before]["chain"] = entry["chain"]
    if entry["place"] == PINNED or (policy in (LFU, RANDOM) and entry["place"] != GHOST):
        s.caches[entry["node"]]["held"][entry["place"]] -= entry["weight"]
        if entry["place"] != PINNED:
            entry["place"] = DEAD  # It is released when it comes to the top of its heap.
            return
    else:
        _leave(s, at)
        if policy == PYTHON:
            _ask(s, callback.REMOVE, entry["node"], entry["key"], 0)
    _release(s, at)


@lean_kernel
def _ask(s: Stores, event: int, node: int, key: int, number: int) -> int:
    return call(s.shared[0]["callback"], event, node, key, number, room(s, node))


@lean_kernel
def room(s: Stores, node: int) -> int:
    """For the reactive part."""
    cache = s.caches[node]
    return int(min(cache["limit"], cache["capacity"] - cache["held"][PINNED]))


@lean_kernel
def _merge(s: Stores, one: int, other: int) -> int:
    """Two skew heaps as one, with the lowest rank on top, and of equals the first ticket."""
    root = last = NONE
    while one != NONE and other != NONE:
        a, b = s.entries[one], s.entries[other]
        if b["rank"] < a["rank"] or (b["rank"] == a["rank"] and b["ticket"] < a["ticket"]):
            one, other = other, one
        if last == NONE:
            root = one
        else:
            s.entries[last]["older"] = one
        last, one = one, s.entries[one]["newer"]
        s.entries[last]["newer"] = s.entries[last]["older"]
    rest = other if one == NONE else one
    if last == NONE:
        return rest
    s.entries[last]["older"] = rest
    return root


@lean_kernel
def _top(s: Stores, node: int) -> int:
    """Ranks are brought up to date only here."""
    cache = s.caches[node]
    while True:
        at: int = cache["root"]
        entry = s.entries[at]
        stale = s.shared[0]["policy"] == LFU and entry["rank"] != entry["uses"]
        if entry["place"] != DEAD and not stale:
            return at
        cache["root"] = _merge(s, entry["older"], entry["newer"])
        if entry["place"] == DEAD:
            _release(s, at)
        else:
            entry["rank"], entry["older"], entry["newer"] = entry["uses"], NONE, NONE
            cache["root"] = _merge(s, cache["root"], at)


@lean_kernel
def touch(s: Stores, at: int) -> None:
    entry, policy = s.entries[at], s.shared[0]["policy"]
    node = entry["node"]
    if entry["place"] == PINNED:
        return
    if policy == LRU:
        _move(s, at, TRIAL)
    elif policy == SLRU:
        _move(s, at, MAIN)
        while s.caches[node]["held"][MAIN] > room(s, node) // 2:
            _move(s, _oldest(s, node, MAIN), TRIAL)
    elif policy == PYTHON:
        _ask(s, callback.TOUCH, node, entry["key"], 0)
    else:
        entry["uses"] = min(entry["uses"] + 1, 3 if policy == S3FIFO else 1 << 30)


@lean_kernel
def _evict_s3fifo(s: Stores, node: int) -> None:
    held, main_room = s.caches[node]["held"], room(s, node) - room(s, node) // 10
    from_trial = held[MAIN] <= main_room
    while from_trial and held[TRIAL]:
        at = _oldest(s, node, TRIAL)
        if s.entries[at]["uses"] < 2:
            _move(s, at, GHOST)
            while held[GHOST] > main_room:
                remove(s, _oldest(s, node, GHOST))
            return
        _move(s, at, MAIN)
        s.entries[at]["uses"] = 0
    while s.entries[_oldest(s, node, MAIN)]["uses"]:
        s.entries[_oldest(s, node, MAIN)]["uses"] -= 1
        _move(s, _oldest(s, node, MAIN), MAIN)
    remove(s, _oldest(s, node, MAIN))


@lean_kernel
def _evict_top(s: Stores, node: int) -> None:
    cache, at = s.caches[node], _top(s, node)
    entry = s.entries[at]
    cache["root"], cache["clock"] = _merge(s, entry["older"], entry["newer"]), entry["rank"]
    cache["held"][TRIAL] -= entry["weight"]
    _enter(s, at, GHOST)
    if s.shared[0]["policy"] == RANDOM:
        remove(s, at)


@lean_kernel
def make_room(s: Stores, node: int, weight: int) -> None:
    cache, policy, allowed = s.caches[node], s.shared[0]["policy"], max(room(s, node) - weight, 0)
    while cache["held"][TRIAL] + cache["held"][MAIN] > allowed:
        if policy == S3FIFO:
            _evict_s3fifo(s, node)
        elif policy in (LFU, RANDOM):
            _evict_top(s, node)
        else:
            at = find(s, node, _ask(s, callback.VICTIM, node, 0, 0)) if policy == PYTHON else NONE
            remove(
                s, _oldest(s, node, TRIAL if cache["held"][TRIAL] else MAIN) if at == NONE else at
            )


@lean_kernel
def _admit_to_heap(s: Stores, node: int, key: int, size: int, full: bool) -> None:
    cache, counting, at = s.caches[node], s.shared[0]["policy"] == LFU, find(s, node, key)
    if at == NONE:
        at = create(s, node, key, size)
    else:
        _leave(s, at)
    _enter(s, at, GHOST)
    entry = s.entries[at]
    entry["uses"] = min(entry["uses"] + _MISS, 1 << 30)
    while cache["ghosts"] > _REMEMBERED:
        remove(s, _oldest(s, node, GHOST))
    if counting and full:
        top = s.entries[_top(s, node)]
        if (entry["uses"], entry["ticket"]) < (top["uses"], top["ticket"]):
            return
    _leave(s, at)
    entry["weight"] = max(size, 1) if cache["in_bytes"] else 1
    make_room(s, node, entry["weight"])
    # An exponential wait has no memory, so every object is as likely as any to leave next.
    entry["rank"] = entry["uses"] if counting else cache["clock"] - math.log(1 - draw(s))
    entry["older"], entry["newer"], entry["place"] = NONE, NONE, TRIAL
    cache["root"] = _merge(s, cache["root"], at)
    cache["held"][TRIAL] += entry["weight"]


@lean_kernel
def admit(s: Stores, node: int, key: int, size: int) -> None:
    """Offer an object that the cache does not hold to its reactive part."""
    cache, policy, place = s.caches[node], s.shared[0]["policy"], TRIAL
    weight = max(size, 1) if cache["in_bytes"] else 1
    if weight > room(s, node):
        return
    full = cache["held"][TRIAL] + weight > room(s, node)
    if policy in (LFU, RANDOM):
        _admit_to_heap(s, node, key, size, full)
        return
    if policy == PYTHON and _ask(s, callback.WANTS, node, key, int(full)) <= 0:
        return
    if policy == S3FIFO and find(s, node, key) != NONE:
        remove(s, find(s, node, key))
        place = MAIN
    make_room(s, node, weight)
    _enter(s, create(s, node, key, size), place)
    if policy == PYTHON:
        _ask(s, callback.ADMIT, node, key, weight)
