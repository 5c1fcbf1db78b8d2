"""A number for each different text in a column, looked up many rows at a time."""

import numpy as np

from forecache.model.arrays import Ints

_UNKNOWN = -1
_SPARSENESS = 4  # places for each entry, at least


class Codes:
    """From 64-bit hashes of the texts to numbers that are not negative, by linear probing."""

    def __init__(self) -> None:
        self._hashes, self._codes = np.zeros(64, np.int64), np.full(64, _UNKNOWN, np.int32)
        self._entries = 0

    def find(self, hashes: Ints) -> Ints:
        """With -1 for those that have none yet."""
        place = hashes & len(self._codes) - 1
        codes = self._codes.take(place).astype(np.int64)
        rows = np.flatnonzero((self._hashes.take(place) != hashes) & (codes != _UNKNOWN))
        place = place[rows]
        while len(rows):
            place = place + 1 & len(self._codes) - 1
            codes[rows] = found = self._codes[place]
            taken = (self._hashes[place] != hashes[rows]) & (found != _UNKNOWN)
            rows, place = rows[taken], place[taken]
        return codes

    def add(self, hashes: Ints, codes: Ints) -> None:
        """The hashes must be new, and differ."""
        self._entries += len(hashes)
        if _SPARSENESS * self._entries > len(self._codes):
            used, size = self._codes != _UNKNOWN, 1 << (_SPARSENESS * self._entries).bit_length()
            hashes, codes = (
                np.append(self._hashes[used], hashes),
                np.append(self._codes[used], codes),
            )
            self._hashes, self._codes = np.zeros(size, np.int64), np.full(size, _UNKNOWN, np.int32)
        place = hashes & len(self._codes) - 1
        while len(hashes):
            free = self._codes[place] == _UNKNOWN
            self._hashes[place[free]] = hashes[free]  # Of several that want a place, one gets it.
            settled = free & (self._hashes[place] == hashes)
            self._codes[place[settled]] = codes[settled]
            hashes, codes = hashes[~settled], codes[~settled]
            place = place[~settled] + 1 & len(self._codes) - 1
