"""A node or a link as a file states it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from forecache.errors import InputError, quoted
from forecache.formats.tables.headings import heading
from forecache.formats.tables.numbers import BLANKS

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Entry:
    """A node or a link, with its attributes as text and the line on which the file states it.

    `names` holds a node's name, or the names of a link's two ends.
    """

    names: tuple[str, ...]
    attributes: Mapping[str, str] = field(default_factory=dict)
    line: int | None = None

    @cached_property
    def stated(self) -> dict[str, tuple[str, str]]:
        """The attributes that have a value, each as its original key and its value.

        They are indexed by the key in lower case and without punctuation, such as `delayms`.
        """
        pairs = ((key, value.strip()) for key, value in self.attributes.items())
        return {heading(key): (key, text) for key, text in pairs if text.casefold() not in BLANKS}

    def get(self, *spellings: str) -> str | None:
        """Return the value of the first of these attributes that is stated, or None.

        Give each spelling in lower case and without punctuation.
        """
        return next((self.stated[key][1] for key in spellings if key in self.stated), None)

    def flag(self, name: str, default: bool) -> bool:
        """Return an attribute that is true or false. Raises InputError for any other value."""
        if (value := self.get(name)) is None:
            return default
        if value.casefold() not in _TRUTH:
            raise InputError(f"{self.stated[name][0]} is {quoted(value)}, not true or false")
        return _TRUTH[value.casefold()]
