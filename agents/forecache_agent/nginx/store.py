"""The agent's index of the cache, which decides what is evicted. This does no I/O.

An object is all the files of one URL, which are its variants and its slices. A pin is an object
that the eviction policy is not told about, so pinning and unpinning move no bytes.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Set
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple, cast

from forecache_agent.nginx.files import File
from forecache_agent.nginx.log_lines import slice_version
from forecache_agent.nginx.site import SLICE_BYTES
from forecache_agent.policies import eviction
from forecache_agent.policies.eviction.base import HANDED_OVER_HITS, USUAL_SAVING_US
from forecache_agent.policies.eviction.wrappers import SecondHit, Split
from forecache_proto.units import Capacity
from forecache_proto.v1 import control_pb2 as pb

_VARIANTS_OF_A_PIN = 3
_VARIANTS_OF_OTHERS = 32
_OVERSIZED_DIVISOR = 8
"""An object that is too large to cache whole may keep slices in an eighth of the reactive part.

It may also use any room that is free. The reactive part is the room for unpinned objects.
"""


class Piece(NamedTuple):
    """One file of an object."""

    body_bytes: int
    offset: int | None  # where a slice starts, or None if the file has the whole object
    total_bytes: int  # the size of the whole object
    version: bytes  # a slice's `slice_version`, and otherwise empty
    is_first_variant: bool  # nginx must read this variant's file to find the others.

    @classmethod
    def of(cls, file: File) -> "Piece":
        is_first = not file.vary or file.name != file.variant
        if file.offset is None:
            return cls(file.body_bytes, None, file.body_bytes, b"", is_first)
        validator = file.headers.get(b"etag") or file.headers.get(b"last-modified", b"")
        version = slice_version(validator, file.headers.get(b"content-range", b""))
        total = version.rpartition(b"/")[2]
        total_bytes = int(total) if total.isdigit() else 0
        return cls(file.body_bytes, file.offset, total_bytes, version, is_first)


@dataclass(slots=True)
class _Object:
    """The files of one URL. They are either all whole variants, or all slices of one version."""

    pieces: dict[str, Piece] = field(default_factory=dict)  # by file name, the oldest first
    body_bytes: int = 0
    weight: int = 0
    is_reactive: bool = False
    hits: int = 0

    @property
    def newest(self) -> Piece:
        return next(reversed(self.pieces.values()))

    @property
    def most_dispensable(self) -> str:
        """The oldest file that no other depends on."""
        others = (name for name, piece in self.pieces.items() if not piece.is_first_variant)
        return next(others, next(iter(self.pieces)))


class Store:
    """The objects in the cache, with their weights and the eviction policy."""

    def __init__(self, capacity: Capacity, evict: Callable[[str], None]) -> None:
        self._capacity = capacity
        self._evict = evict  # called with the name of each file that should leave the disk
        self._objects: dict[bytes, _Object] = {}
        self._sliced: set[bytes] = set()  # the objects that have been given a slice
        self._pinned: Set[bytes] = frozenset()
        self._policy: eviction.Eviction = eviction.Lru()
        self._policy_choice = ("lru", False, 0.0)
        self._random = Random(0)
        # The limit on the reactive part. It is None before the first plan, when nothing is evicted.
        self._limit: int | None = None
        self.pinned_weight = 0  # retired objects included
        self.reactive_weight = 0

    def __contains__(self, url: bytes) -> bool:
        return url in self._objects

    @property
    def room(self) -> int:
        """The most that the reactive part may weigh now."""
        return max(min(self._limit or 0, self._capacity.amount - self.pinned_weight), 0)

    def is_pinned(self, url: bytes) -> bool:
        return url in self._pinned

    def names_of(self, url: bytes) -> Collection[str]:
        return self._objects[url].pieces.keys() if url in self._objects else ()

    def urls(self) -> list[bytes]:
        return list(self._objects)

    def size_bytes(self, url: bytes) -> int:
        """Return the size of an object when it is whole, or 0 if none of it is cached."""
        held = self._objects.get(url)
        return max(held.body_bytes, held.newest.total_bytes, 1) if held else 0

    def files(self) -> Iterator[tuple[str, bytes]]:
        """Yield the name and the URL of every file."""
        return ((name, url) for url, held in self._objects.items() for name in held.pieces)

    def sliced_length(self, url: bytes) -> int:
        """Return the size of an object that is cached in slices, or 0 if it is not."""
        held = self._objects.get(url)
        return held.newest.total_bytes if held and held.newest.offset is not None else 0

    def missing_slices(self, url: bytes) -> list[int]:
        """Return the offsets of the slices that are missing from an object cached in slices."""
        if not (length := self.sliced_length(url)):
            return []
        held = {piece.offset for piece in self._objects[url].pieces.values()}
        return [offset for offset in range(0, length, SLICE_BYTES) if offset not in held]

    def lacking(self, urls: Iterable[bytes]) -> list[bytes]:
        """Return those of these URLs that are not cached whole, in the same order."""
        held = self._objects
        sliced = self._sliced
        return [
            url for url in urls if url not in held or (url in sliced and not self.is_whole(url))
        ]

    def is_whole(self, url: bytes) -> bool:
        return url in self._objects and not self.missing_slices(url)

    # Plans

    def follow(self, pinned: Set[bytes], reaction: pb.Reaction) -> None:
        """Apply a plan: pin these URLs, drop the former pins, and set the reactive policy."""
        before = self._pinned
        self._pinned = pinned
        for url in before - pinned:
            self.drop(url)
        for url in pinned - before:
            if (held := self._objects.get(url)) and held.is_reactive:
                self._policy.remove(url)
                held.is_reactive = False
                self.reactive_weight -= held.weight
                self.pinned_weight += held.weight
        self._limit = round(self._capacity.amount * reaction.share)
        choice = reaction.eviction or "lru", reaction.second_hit, reaction.local_share
        if reaction.share and choice != self._policy_choice:
            self._policy_choice = choice
            self._hand_over(self._create_policy(*choice))
        self._make_room(0)

    def _create_policy(self, name: str, second_hit: bool, local_share: float) -> eviction.Eviction:
        def part() -> eviction.Eviction:
            kind = eviction.POLICIES.get(name) or eviction.Lru
            made = eviction.create(kind, self._capacity.amount, self._random)
            return SecondHit(made, self._capacity.in_bytes) if second_hit else made

        return Split(part(), part(), local_share) if local_share else part()

    def _hand_over(self, policy: eviction.Eviction) -> None:
        """Change the eviction policy, and replay the cached objects and their hits to it."""
        self._policy = policy
        policy.capacity = self.room
        policy.saving_us = USUAL_SAVING_US
        reactive = [(url, held) for url, held in self._objects.items() if held.is_reactive]
        for url, held in reactive:
            policy.admit(url, held.weight)
        for earlier_hits in range(HANDED_OVER_HITS):
            reactive = [(url, held) for url, held in reactive if held.hits > earlier_hits]
            for url, _ in reactive:
                policy.touch(url)

    # Files that come and go

    def touch(self, url: bytes, times: int) -> None:
        """Record hits on an object. The policy is told of only the first few, to save time."""
        if (held := self._objects.get(url)) and held.is_reactive:
            held.hits += times
            for _ in range(min(times, HANDED_OVER_HITS)):
                self._policy.touch(url)

    def offer(self, url: bytes, name: str, piece: Piece, saving_us: int, is_local: bool) -> None:
        """Index a file that nginx has stored, or evict it if the policy does not want it.

        `saving_us` is the round-trip delay of its fetch. If the cache is split, `is_local` selects
        the part for copies of objects whose home is another node.
        """
        if url not in self._objects and url not in self._pinned:
            policy = self._policy
            weight = self._capacity.weight(piece.body_bytes)
            policy.capacity = self.room
            policy.incoming = weight
            policy.saving_us = saving_us
            if isinstance(policy, Split):
                policy.is_local = is_local
            is_full = self.reactive_weight + weight > self.room
            if weight > self.room or not policy.wants(url, is_full):
                self._evict(name)
                return
        self.add(url, name, piece)

    def add(self, url: bytes, name: str, piece: Piece) -> None:
        """Index a file without asking the policy, and evict whatever no longer fits."""
        if piece.offset is not None:
            self._sliced.add(url)
        held = self._objects.get(url)
        if held is None:
            self._add_object(url, name, piece)
            return
        if piece.offset is not None and held.newest.offset is None and name not in held.pieces:
            self._evict(name)  # A whole copy is worth more.
            return
        self._unlist(held, name)
        if held.pieces and held.newest.version != piece.version:
            for other in list(held.pieces):
                self._unlist(held, other)
                self._evict(other)
        held.pieces[name] = piece
        held.body_bytes += piece.body_bytes
        while len(held.pieces) > 1 and self._has_too_much(held, piece):
            victim = held.most_dispensable
            self._unlist(held, victim)
            self._evict(victim)
        self._reweigh(url, held)
        self._make_room(0)

    def forget(self, url: bytes, name: str) -> None:
        """Remove from the index a file that is no longer on disk."""
        held = self._objects.get(url)
        if held is None or name not in held.pieces:
            return
        self._unlist(held, name)
        if held.pieces:
            self._reweigh(url, held)
        else:
            self.drop(url)

    def drop_other_slices(self, url: bytes, version: bytes) -> None:
        """Evict an object if it is held in slices of some other version."""
        if self.sliced_length(url) and self._objects[url].newest.version != version:
            self.drop(url)

    def drop(self, url: bytes) -> None:
        """Evict every file of an object."""
        self._sliced.discard(url)
        if (held := self._objects.pop(url, None)) is None:
            return
        if held.is_reactive:
            self._policy.remove(url)
            self.reactive_weight -= held.weight
        else:
            self.pinned_weight -= held.weight
        for name in held.pieces:
            self._evict(name)

    def _add_object(self, url: bytes, name: str, piece: Piece) -> None:
        weight = self._capacity.weight(piece.body_bytes)
        held = _Object({name: piece}, piece.body_bytes, weight, url not in self._pinned)
        if held.is_reactive and self._limit is not None and weight > self.room:
            self._evict(name)
            return
        if held.is_reactive:
            self._make_room(weight)
            self._policy.admit(url, weight)
            self.reactive_weight += weight
        else:
            self.pinned_weight += weight
        self._objects[url] = held
        self._make_room(0)

    def _unlist(self, held: _Object, name: str) -> None:
        if piece := held.pieces.pop(name, None):
            held.body_bytes -= piece.body_bytes

    def _has_too_much(self, held: _Object, newest: Piece) -> bool:
        """Return whether an object that has just grown must give up a file."""
        weight = self._capacity.weight(held.body_bytes)
        most_variants = _VARIANTS_OF_OTHERS if held.is_reactive else _VARIANTS_OF_A_PIN
        slices = 1 if newest.offset is None else -(-newest.total_bytes // SLICE_BYTES)
        if len(held.pieces) > most_variants * slices:
            return True
        if self._limit is None:
            return False
        if not held.is_reactive:
            return self.pinned_weight - held.weight + weight > self._capacity.amount
        if self._capacity.weight(newest.total_bytes) <= self.room:
            return weight > self.room
        free = self.room - self.reactive_weight + held.weight
        return weight > max(free, self.room // _OVERSIZED_DIVISOR)

    def _reweigh(self, url: bytes, held: _Object) -> None:
        weight = self._capacity.weight(held.body_bytes)
        if not held.is_reactive:
            self.pinned_weight += weight - held.weight
        elif weight != held.weight:
            self.reactive_weight += weight - held.weight
            self._policy.grow(url, weight)
        held.weight = weight

    def _make_room(self, needed: int) -> None:
        if self._limit is None:
            return
        policy = self._policy
        room = self.room
        policy.capacity = room
        policy.incoming = needed
        while self.reactive_weight and (self.reactive_weight + needed > room or policy.overflows()):
            self.drop(cast(bytes, policy.victim()))
