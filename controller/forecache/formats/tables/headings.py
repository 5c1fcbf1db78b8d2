"""Matching the headings of columns and attributes, however they are spelt."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from forecache.errors import InputError, unknown

NONE = "none"
"""The word with which a user turns a column off, as in `--column size=none`."""
_REMARK = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT = re.compile(
    r"(?:[\s_(\[-]|(?<=[a-z])(?=[A-Z]))(?:in[ _])?"
    r"(?i:(s|secs?|seconds|[mun\u00b5]s(?:ecs?)?|(?:milli|micro|nano)(?:s|seconds)?"
    r"|min(?:ute)?s?|h|hours|days|bytes?|[kmg]i?b|sectors))[)\]]?$"
)
_UNIT_STEMS = {"mil": "ms", "mic": "us", "nan": "ns", "sec": "s", "byt": "b"}
_UNIT_STEMS |= {"mse": "ms", "use": "us", "nse": "ns", "\u00b5s": "us", "hou": "h"}
# A nested JSON key is also matched by its last part, unless that is one of these, as in host.name.
_VAGUE = frozenset(("name", "id", "key", "file", "node", "user", "count", "type", "length", "host"))


@lru_cache(maxsize=4096)
def heading(cell: str) -> str:
    """Return a heading in lower case, without its spaces and punctuation."""
    return re.sub(r"[\W_]+", "", cell.casefold())


def unit_in(cell: str) -> str | None:
    """Return the unit that ends a heading, such as `ms` for `time_ms`, or None."""
    unit = match[1].lower() if (match := _UNIT.search(cell[-40:])) else None
    if unit and unit != "sectors":
        return "min" if unit.startswith("min") else _UNIT_STEMS.get(unit[:3], unit)
    return unit


def is_by_number(choice: str) -> bool:
    """Say whether the value of a --column names columns by number, as `3` and `2+3` do."""
    return bool(re.fullmatch(r"\d+(?:[+,]\d+)*(?::\w+)?", choice))


def _index_of(choice: str, headings: Sequence[str]) -> int | None:
    """Return the index of the column that has this heading or number, or None."""
    if choice in headings:
        return headings.index(choice)
    if choice.isdecimal():
        return int(choice) - 1 if 0 < int(choice[:9]) <= len(headings) else None
    plain = [heading(cell) for cell in headings]
    return plain.index(heading(choice)) if heading(choice) in plain else None


def _plainer(cell: str) -> set[str]:
    """Return a heading's spellings without its remarks, its unit, or its outer keys."""
    last = heading(cell.rpartition(".")[2])
    return {heading(_REMARK.sub("", cell)), heading(_UNIT.sub("", cell))} | ({last} - _VAGUE)


@dataclass(frozen=True)
class Layout:
    """The columns that one kind of file may have, and those that it must have."""

    columns: Mapping[str, Sequence[str]]
    """The headings that each column is known by, in order of preference."""
    required: Sequence[Sequence[str]]
    """Groups of columns. A file must have at least one column of each group."""

    def candidates(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """Return, for each column, the indices of the headings that match it, the best first."""
        exact: dict[str, list[int]] = {}
        plainer: dict[str, list[int]] = {}
        for at, cell in enumerate(headings):
            if len(cell) < 200:
                exact.setdefault(heading(cell), []).append(at)
                for spelling in _plainer(cell):
                    plainer.setdefault(spelling, []).append(at)
        places = {
            name: [at for known in (exact, plainer) for s in spellings for at in known.get(s, ())]
            for name, spellings in self.columns.items()
        }
        return {name: list(dict.fromkeys(each)) for name, each in places.items() if each}

    def chosen(self, headings: Sequence[str], choices: Mapping[str, str]) -> dict[str, int]:
        """Return the index of each column that the user chose, if the headings have it.

        A size or a lifetime may be chosen with a unit, as in `len:sectors`. An object may be chosen
        as several columns, as in `disk+offset`, and the later ones become `part 1` and so on.
        """
        found: dict[str, int] = {}
        for name, choice in choices.items():
            if name not in self.columns:
                raise InputError(f"--column: {unknown('column', name, self.columns)}")
            words = [choice]
            if choice not in headings and name in ("url", "name"):
                words = [word.strip() for word in re.split("[+,]", choice)]
            elif choice not in headings and name in ("size", "ttl"):
                words = choice.rsplit(":", 1)[:1]
            places = [at for word in words if (at := _index_of(word, headings)) is not None]
            if len(places) == len(words):
                found[name] = places[0]
                found |= {f"part {number}": at for number, at in enumerate(places) if number}
        return found

    def lacking(self, found: Mapping[str, object]) -> list[str]:
        """Return the first column of each required group that `found` does not cover."""
        return [group[0] for group in self.required if found.keys().isdisjoint(group)]
