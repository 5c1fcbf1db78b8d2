"""Matching the headings of columns and attributes, however they are spelt."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from forecache.errors import InputError, unknown

NONE = "none"
"""The word that leaves a column out when it is chosen as its heading: `--column size=none`."""
_REMARK = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT = re.compile(
    r"(?:[\s_(\[-]|(?<=[a-z])(?=[A-Z]))(?:in[ _])?"
    r"(?i:(s|secs?|seconds|[mun\u00b5]s(?:ecs?)?|(?:milli|micro|nano)(?:s|seconds)?"
    r"|bytes?|[kmg]i?b))[)\]]?$"
)
_UNIT_STEMS = {"mil": "ms", "mic": "us", "nan": "ns", "sec": "s", "byt": "b"}
_UNIT_STEMS |= {"mse": "ms", "use": "us", "nse": "ns", "\u00b5s": "us"}
# A nested JSON key is also matched by its last part, unless that is one of these, as in host.name.
_VAGUE = frozenset(("name", "id", "key", "file", "node", "user", "count", "type", "length", "host"))


@lru_cache(maxsize=4096)
def heading(cell: str) -> str:
    """Return a heading in lower case, without its spaces and punctuation."""
    return re.sub(r"[\W_]+", "", cell.casefold())


def unit_in(cell: str) -> str | None:
    """Return the unit that ends a heading, such as `ms` for `time_ms`, or None."""
    unit = match[1].lower() if (match := _UNIT.search(cell[-40:])) else None
    return unit and _UNIT_STEMS.get(unit[:3], unit)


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
        """Return the index of each column that the user chose, if the headings have it."""
        plain = [heading(cell) for cell in headings]
        found: dict[str, int] = {}
        for name, choice in choices.items():
            if name not in self.columns:
                raise InputError(f"--column: {unknown('column', name, self.columns)}")
            if choice in headings:
                found[name] = headings.index(choice)
            elif choice.isdecimal() and 0 < int(choice[:9]) <= len(headings):
                found[name] = int(choice) - 1
            elif heading(choice) in plain and not choice.isdecimal():
                found[name] = plain.index(heading(choice))
        return found

    def lacking(self, found: Mapping[str, object]) -> list[str]:
        """Return the first column of each required group that `found` does not cover."""
        return [group[0] for group in self.required if found.keys().isdisjoint(group)]
