"""Lists of objects' names, which are compared by their hashes and not as text."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from forecache.model.arrays import Ints
from forecache.model.wire_names import encoded
from forecache_proto import names as wire_format

_ENCODED_AT_ONCE = 1 << 16


class Names(tuple[str, ...]):
    """A tuple of names that can be matched with another by array operations.

    Each name is parsed and hashed only once. Its hash, or *digest*, is then copied into every
    `Names` that is made from this one, and the `find` methods compare only digests. Agents use the
    same digests for hash routing. There is no global table of names, so a name takes no memory once
    the last tuple that has it is gone.
    """

    @classmethod
    def of(cls, names: Iterable[str]) -> "Names":
        """Wrap names as a log has them, such as `/a/b`. A `Names` is returned as it is."""
        return names if isinstance(names, Names) else cls(names)

    @classmethod
    def of_uris(cls, uris: Iterable[str]) -> "Names":
        """Wrap names that are NDN URIs, in which a component may have a type, as in `v=3`."""
        if isinstance(uris, Names):
            return uris
        names = cls(uris)
        names._hashed = _hash_all(names, wire_format.from_uri)
        return names

    @classmethod
    def _of_arrays(cls, texts: NDArray[np.object_], hashed: Ints) -> "Names":
        names = cls(texts.tolist())
        names._texts = texts
        names._hashed = hashed
        return names

    @classmethod
    def joined(cls, parts: Sequence["Names"]) -> "Names":
        """Return the names of all the parts, one part after another."""
        return cls._of_arrays(
            np.concatenate([part._texts for part in parts]),
            np.concatenate([part._hashed for part in parts], axis=1),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        kept = {"_hashed": self._hashed} if self._is_hashed else None
        return Names, (tuple(self),), kept

    @property
    def digests(self) -> Ints:
        """The 63-bit hash of each name."""
        return cast(Ints, self._hashed[0])

    @property
    def wire_bytes(self) -> Ints:
        """The length of each name when it is encoded in an NDN packet."""
        return cast(Ints, self._hashed[1])

    def take(self, places: Ints) -> "Names":
        """Return the names at the given indices."""
        if not self._is_hashed:
            return Names(self._texts[places].tolist())
        return self._of_arrays(self._texts[places], self._hashed.take(places, axis=1))

    def followed_by(self, others: "Names") -> "Names":
        return self.joined([self, others]) if others else self

    def find(self, others: "Names") -> Ints:
        """Return the index in this tuple of each of the other names, or -1 where it is absent."""
        their_order, theirs = others._sorted  # Searching for sorted values is far quicker.
        found = np.empty(len(others), np.int64)
        found[their_order] = self.find_digests(theirs)
        return found

    def find_digests(self, wanted: Ints) -> Ints:
        """Return the index of the name that has each digest, or -1 where there is none."""
        if not self:
            return np.full(len(wanted), -1)
        order, digests = self._sorted
        at = np.minimum(np.searchsorted(digests, wanted), len(self) - 1)
        return np.where(digests[at] == wanted, order[at], -1)

    @property
    def _is_hashed(self) -> bool:
        return "_hashed" in vars(self)

    @cached_property
    def _hashed(self) -> Ints:
        """The digests in one row, and the encoded lengths in another."""
        return _hash_all(self, wire_format.from_text)

    @cached_property
    def _texts(self) -> NDArray[np.object_]:
        return np.fromiter(self, object, len(self))

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        """The indices that sort the digests, and the sorted digests."""
        order = np.argsort(self.digests)
        return order, self.digests[order]


def _hash_all(names: tuple[str, ...], encode: Callable[[str], bytes]) -> Ints:
    """Encode the names, and return a row of their digests and a row of their lengths."""
    hashed = np.empty((2, len(names)), np.int64)
    for start in range(0, len(names), _ENCODED_AT_ONCE):
        part = slice(start, start + _ENCODED_AT_ONCE)
        wires = encoded(names[part], encode)
        hashed[0, part] = np.fromiter(map(wire_format.digest, wires), np.int64)
        hashed[1, part] = np.fromiter(map(len, wires), np.int64)
    return hashed
