"""Telling reads from writes, by the column that holds each row's method or operation."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from unicodedata import normalize

import numpy as np
import polars as pl

from forecache.errors import quoted
from forecache.formats.reading import Reading, counted
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.headings import NONE, heading
from forecache.formats.tables.table import Table
from forecache.formats.traces import evidence
from forecache.model.arrays import Ints


class Effect(IntEnum):
    """What a row does to the caches."""

    READ = 0
    STORE = 1  # The new content replaces the cached copies, as with a key-value store's `set`.
    REMOVE = 2  # The cached copies are dropped, as with a delete or an HTTP `PUT`.
    NOTHING = 3


_HTTP = re.compile(r"post|put|head|delete|options|connect|patch|trace|propfind|purge")
_WORDS = {
    Effect.READ: r"gets?|get_lease|mget|read|r|(rest|website)\.get\.object|getchunkdata\..*",
    Effect.STORE: r"set(_lease|ex|nx)?|add|replace|cas|append|prepend|incr|decr",
    Effect.REMOVE: r"post|put|patch|delete|purge|del|write|w|update|insert|remove|invalidate"
    r"|unlink|discard|trim|putchunk\..*|(rest|batch|s3)\.(put|post|copy|delete|expire)\.object",
    Effect.NOTHING: r"head|options|connect|trace|propfind|touch|other"
    r"|(rest|website|batch|s3)\.[a-z]+\.\w+",
}
_SCSI = {  # the hexadecimal opcodes of READ and WRITE, in their forms of 10, 12 and 16 bytes
    prefix + code: word
    for word, codes in (("read", ("28", "a8", "88")), ("write", ("2a", "aa", "8a")))
    for code in codes
    for prefix in ("", "0x")
}
# A heading may explain its codes, as `op [Put:0, Get:1]` and `type (0=read, 1=write)` do.
_LEGEND = re.compile(r"(\w+)\s*[:=]\s*(\w+)")


@lru_cache(maxsize=1024)
def _usual_effect(word: str) -> Effect | None:
    """Return the effect of an operation that is given in lower case, or None if it is unknown."""
    return next((effect for effect, words in _WORDS.items() if re.fullmatch(words, word)), None)


def _legend(title: str, values: Sequence[str]) -> dict[str, str]:
    """Return the usual word for each code that a column's heading or values explain."""
    codes = {value.casefold() for value in evidence.filled(values)}
    if codes & _SCSI.keys() and len(codes - _SCSI.keys()) < len(codes) / 2:
        return _SCSI
    if flag := re.fullmatch(r"(?:is)?(read|write)", heading(title)):
        other = "write" if flag[1] == "read" else "read"
        return {"1": flag[1], "true": flag[1], "0": other, "false": other}
    legend = {}
    for first, second in _LEGEND.findall(title.casefold()):
        if _usual_effect(first) is not None:
            legend[second] = first
        elif _usual_effect(second) is not None:
            legend[first] = second
    return legend


def _listed(words: str | None) -> set[str] | None:
    return None if words is None else {word.strip().casefold() for word in words.split(",")}


class Operations:
    """A reader of one file's column of methods, which finds the effect of each row.

    The user's --reads and --writes come first. Other values are looked up among the usual words.
    Where the column holds codes, the format or the heading may give the word for each code.
    """

    def __init__(self, table: Table, column: int | None, reading: Reading) -> None:
        self._reads = _listed(reading.reads or None)
        self._writes = _listed(reading.writes or None)
        self._legend = dict(table.legend)
        if column is not None:
            self._legend |= _legend(table.headings[column], table.examples[column])
        self._unused = Counter[str]()  # the rows that may be writes but were not taken as such

    def fit(self, values: Sequence[str], share: float = 0.5) -> bool:
        """Say whether these values are operations that can be understood."""
        if self._reads and any(value.casefold() in self._reads for value in values):
            return True
        return evidence.most(values, lambda value: self._usual(value) is not None, share)

    def are_of_a_key_value_store(self, values: Sequence[str]) -> bool:
        return any(self._usual(value) == Effect.STORE for value in set(values))

    def effects(self, batch: Batch) -> Ints:
        """Return the `Effect` of each row. Without a column of methods, every row is a read."""
        if "method" not in batch.columns or not len(batch):
            return np.full(len(batch), Effect.READ)
        cells = batch.columns["method"].text
        effects = np.full(len(batch), self._effect(cells[0]))
        others = cells.filter(cells != cells[0])
        counts = {cells[0]: len(cells) - len(others), **dict(others.value_counts().iter_rows())}
        found = {value: self._effect(value) for value in counts}
        for effect in set(found.values()) - {found[cells[0]]}:
            values = pl.Series([value for value in found if found[value] == effect])
            effects[cells.is_in(values.implode()).to_numpy()] = effect
        for value, effect in found.items():
            usual = self._usual(value)
            is_write = usual in (Effect.STORE, Effect.REMOVE)
            if (is_write and effect != usual) or (usual is None and effect == Effect.NOTHING):
                self._unused[value] += counts[value]
        return effects

    def why_no_request(self, value: str) -> str | None:
        """Return the reason why a row with this method is not a request, or None if it is one."""
        if self._effect(value) == Effect.READ:
            return None
        is_http = self._usual(value) is None or _HTTP.fullmatch(value.casefold())
        return "not a GET" if is_http and not self._reads else "not a read"

    def unused_writes(self, is_log: bool) -> str | None:
        """Describe the rows that may be writes but were not taken as such, or return None.

        An unknown method in a server's log is left out, since scanners send all sorts.
        """
        known = [value for value in self._unused if self._usual(value) is not None]
        values = sorted(known if is_log else self._unused, key=self._unused.__getitem__)[::-1]
        if not values:
            return None
        rows = counted(sum(self._unused[value] for value in values), "row")
        return (
            f"{rows} with the operation {' or '.join(map(quoted, values[:3]))} may change objects, "
            "but no cached copy is made stale (--writes names the operations that do)"
        )

    def _usual(self, value: str) -> Effect | None:
        word = normalize("NFKC", value).casefold()
        return _usual_effect(self._legend.get(word, word))

    def _effect(self, value: str) -> Effect:
        word = normalize("NFKC", value).casefold()
        usual = self._usual(value)
        if word in self._reads if self._reads else usual == Effect.READ:
            return Effect.READ
        is_write = usual in (Effect.STORE, Effect.REMOVE)
        if self._writes is not None:
            is_write = word != NONE and word in self._writes
        if not is_write:
            return Effect.NOTHING
        return Effect.STORE if usual == Effect.STORE else Effect.REMOVE
