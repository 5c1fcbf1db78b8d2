"""A hash table that gives an integer code to each distinct text, for many rows at a time."""

import numpy as np

from forecache.model.arrays import Ints

_UNKNOWN = -1
_SPARSENESS = 4  # The table has at least this many slots for each entry.


class Codes:
    """A map from the 64-bit hashes of texts to codes, which are integers from 0 up.

    A Python dictionary would need a call for each row. This is an open-addressing table with linear
    probing, kept in two NumPy arrays, so that each step of probing handles all the rows of a batch
    at once. The texts themselves are not stored.
    """

    def __init__(self) -> None:
        self._hashes = np.zeros(64, np.int64)
        self._codes = np.full(64, _UNKNOWN, np.int32)
        self._entries = 0

    def find(self, hashes: Ints) -> Ints:
        """Return the code of each hash, or -1 where it has none."""
        place = hashes & len(self._codes) - 1
        codes = self._codes.take(place).astype(np.int64)
        rows = np.flatnonzero((self._hashes.take(place) != hashes) & (codes != _UNKNOWN))
        place = place[rows]
        while len(rows):
            place = place + 1 & len(self._codes) - 1
            codes[rows] = found = self._codes[place]
            taken = (self._hashes[place] != hashes[rows]) & (found != _UNKNOWN)
            rows = rows[taken]
            place = place[taken]
        return codes

    def add(self, hashes: Ints, codes: Ints) -> None:
        """Store these codes. The hashes must be distinct, and not yet in the table."""
        self._entries += len(hashes)
        if _SPARSENESS * self._entries > len(self._codes):
            used = self._codes != _UNKNOWN
            hashes = np.append(self._hashes[used], hashes)
            codes = np.append(self._codes[used], codes)
            size = 1 << (_SPARSENESS * self._entries).bit_length()
            self._hashes = np.zeros(size, np.int64)
            self._codes = np.full(size, _UNKNOWN, np.int32)
        place = hashes & len(self._codes) - 1
        while len(hashes):
            free = self._codes[place] == _UNKNOWN
            self._hashes[place[free]] = hashes[free]  # If several want one slot, the last wins.
            settled = free & (self._hashes[place] == hashes)
            self._codes[place[settled]] = codes[settled]
            hashes = hashes[~settled]
            codes = codes[~settled]
            place = place[~settled] + 1 & len(self._codes) - 1
