"""A node or a link with its attributes, all as text."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from forecache.errors import InputError, quoted
from forecache.formats.tables.headings import heading
from forecache.formats.tables.numbers import BLANKS

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Entry:
    """A node, which has one name, or a link, which has two."""

    names: tuple[str, ...]
    attributes: Mapping[str, str] = field(default_factory=dict)
    line: int | None = None

    @cached_property
    def stated(self) -> dict[str, tuple[str, str]]:
        """The key as written and the value, by the key without its case and punctuation."""
        pairs = ((key, value.strip()) for key, value in self.attributes.items())
        return {heading(key): (key, text) for key, text in pairs if text.casefold() not in BLANKS}

    def get(self, *spellings: str) -> str | None:
        """The first of these attributes that has a value, whatever its case and punctuation."""
        return next((self.stated[key][1] for key in spellings if key in self.stated), None)

    def flag(self, name: str, default: bool) -> bool:
        if (value := self.get(name)) is None:
            return default
        if value.casefold() not in _TRUTH:
            raise InputError(f"{self.stated[name][0]} is {quoted(value)}, not true or false")
        return _TRUTH[value.casefold()]
