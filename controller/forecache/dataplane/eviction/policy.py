"""The interface of a compiled eviction policy."""

from collections.abc import Callable
from dataclasses import dataclass

from forecache.dataplane.caches import Fields, Stores, discard


@dataclass(frozen=True)
class Policy:
    """The kernels that make up an eviction policy, and the state that they keep.

    Each kernel is a `lean_kernel`, which means that it may allocate no memory. The policy sees only
    the reactive part of a cache, and never a pin.
    """

    name: str
    """The name under which the agents' version of the policy is registered."""
    touch: Callable[[Stores, int], None]
    """`touch(stores, at)` notes a hit on an entry."""
    admit: Callable[[Stores, int, int, int], None]
    """`admit(stores, node, key, weight)` makes room for a newcomer and adds it, or turns it away.

    The object is not held, though it may have a ghost. It would fit if the cache were empty.
    """
    evict: Callable[[Stores, int], None]
    """`evict(stores, node)` drops one object of the policy's choice from a cache that has any."""
    remove: Callable[[Stores, int], None] = discard
    """`remove(stores, at)` drops a given object, because it has changed or is to be pinned."""
    entry_state: Fields = ()
    """The fields that the policy adds to each entry. It must set them in a new entry."""
    cache_state: Fields = ()
    """The fields that the policy adds to each cache. They start at 0."""
