"""Expiry and invalidation in the request loops, by the rules of the live HTTP routers.

Each copy is fresh until a time that is set when the object leaves its origin. A copy that is made
from another copy takes over that time, as HTTP's `Age` header arranges. A request cannot be served
by a stale copy, and goes on. The reply makes the stale copies on its way fresh again. That is a
*revalidation*: it takes a whole round trip, but carries no content to a cache that has the content.

A write removes its object from every cache at once. A pin keeps its room, but is marked as GONE
until a request or a fill brings the new content. On nginx, news of a write takes time to spread, so
for a while afterwards a request for the object is *isolated*: it asks only the first cache on its
way, and then the origin.
"""

import math
from typing import NamedTuple

import numpy as np

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.dataplane.caches import GONE, NONE, PINNED, Stores, is_fresh, locate
from forecache.dataplane.eviction import remove
from forecache.dataplane.tally import PathArrays, Tally
from forecache.model.arrays import Floats, Ints

# The kinds of request.
READ = 0
STORE = 1  # a write that is then served like a read, so that caches on its way take the content
REMOVE = 2  # a delete, or a write that only removes copies


class Expiry(NamedTuple):
    """The times and the lifetimes that go with a batch of requests, some of which may be writes."""

    time_s: Floats  # [request]; empty if nothing ever turns stale
    kind: Ints  # [request]
    ttl_s: Floats  # [request], the lifetime that it states for its object, or NaN
    lifetime_s: Floats  # [object], the lifetime in force; the loops update it from `ttl_s`
    isolated_until_s: Floats = np.zeros(0)  # [object], kept by the loops; empty if none is isolated
    isolation_s: float = 0.0  # how long after a write its object's requests are isolated

    def after(self, served: int) -> "Expiry":
        """Return the part that goes with the rest of the batch, once so many have been served."""
        return self._replace(
            time_s=self.time_s[served:], kind=self.kind[served:], ttl_s=self.ttl_s[served:]
        )


NO_EXPIRY = Expiry(np.zeros(0), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


@lean_kernel
def begin(
    stores: Stores, paths: PathArrays, expiry: Expiry, request: int, obj: int, key: int
) -> bool:
    """Move the clock to a request and apply it if it is a write. Return whether to serve it."""
    stores.shared[0]["now_s"] = expiry.time_s[request]
    if not math.isnan(expiry.ttl_s[request]):
        expiry.lifetime_s[obj] = expiry.ttl_s[request]
    if expiry.kind[request] == READ:
        return True
    _mark_gone(stores, paths, key)
    if expiry.kind[request] == REMOVE:
        _drop_gone(stores, paths, key)
        if len(expiry.isolated_until_s):
            expiry.isolated_until_s[obj] = expiry.time_s[request] + expiry.isolation_s
        return False
    stores.shared[0]["requests"] -= 1  # It is a position in the trace, which lists only reads.
    return True


@lean_kernel
def is_isolated(stores: Stores, expiry: Expiry, obj: int) -> bool:
    """Return whether an object was written so recently that caches do not ask each other for it."""
    until_s = expiry.isolated_until_s
    return len(until_s) > 0 and stores.shared[0]["now_s"] < until_s[obj]


@lean_function
def invalidate(stores: Stores, paths: PathArrays, keys: Ints) -> None:
    """Remove some objects from every cache, as writes do."""
    for key in keys:
        _mark_gone(stores, paths, key)
        _drop_gone(stores, paths, key)


@lean_kernel
def _mark_gone(stores: Stores, paths: PathArrays, key: int) -> None:
    for node in paths.by_distance[0]:
        at = locate(stores, node, key)
        if at != NONE:
            stores.entries[at]["fresh_until_s"] = GONE


@lean_kernel
def _drop_gone(stores: Stores, paths: PathArrays, key: int) -> None:
    """Free the room of the unpinned copies of an object that a write has made useless."""
    for node in paths.by_distance[0]:
        at = locate(stores, node, key)
        if at != NONE and stores.entries[at]["fresh_until_s"] == GONE:
            if stores.entries[at]["place"] == PINNED:
                stores.shared[0]["has_lost_pins"] = True
            else:
                remove(stores, at)


@lean_kernel
def note_stale_copies(stores: Stores, paths: PathArrays, hops: int, key: int) -> bool:
    """Mark in `paths.has_content` the nodes that a request passed which had a copy to revalidate.

    Return whether there is any. This must come before the object is offered to the caches.
    """
    has_any = False
    for hop in range(hops):
        at = locate(stores, paths.path[hop], key)
        paths.has_content[hop] = at != NONE and stores.entries[at]["fresh_until_s"] != GONE
        has_any |= at != NONE and paths.has_content[hop] and not is_fresh(stores, at)
    return has_any


@lean_kernel
def reply_fresh_until(stores: Stores, expiry: Expiry, obj: int, served_by: int) -> float:
    """Return when a reply turns stale. `served_by` is the copy that made it, or NONE on a miss."""
    if not len(expiry.time_s):
        return math.inf
    if served_by != NONE:
        return float(stores.entries[served_by]["fresh_until_s"])
    return float(stores.shared[0]["now_s"] + expiry.lifetime_s[obj])


@lean_kernel
def finish(
    stores: Stores,
    paths: PathArrays,
    expiry: Expiry,
    request: int,
    hops: int,
    key: int,
    fresh_until_s: float,
) -> None:
    """Give a reply's freshness to the copies on its way back, both the new and the stale."""
    for hop in range(hops):
        at = locate(stores, paths.path[hop], key)
        if at != NONE:
            stores.entries[at]["fresh_until_s"] = fresh_until_s
    if expiry.kind[request] == STORE:
        _drop_gone(stores, paths, key)


@lean_kernel
def count_revalidation(
    stores: Stores,
    paths: PathArrays,
    tally: Tally,
    hops: tuple[int, int],
    key: int,
    weight: float,
    size: int,
) -> None:
    """Count a revalidation, and take its content off the links that did not have to carry it.

    A link is spared if the nearest copy on its user's side already had the content, and is not if
    that copy has only just been made. `hops` has the number of nodes at the start of
    the path whose caches took part, and the length of the whole path.
    """
    sums = tally.sums[0]
    sums["revalidations"] += weight
    caching_hops, all_hops = hops
    is_carried = True
    for hop in range(all_hops):
        here = paths.path[hop]
        step = paths.path[hop + 1]
        if hop < caching_hops and locate(stores, here, key) != NONE:
            is_carried = not paths.has_content[hop]
        if not is_carried:
            sums["cost"] -= weight * size * paths.delay_ms[here, step]
            if tally.link_bytes.size:
                tally.link_bytes[step, here] -= weight * size
