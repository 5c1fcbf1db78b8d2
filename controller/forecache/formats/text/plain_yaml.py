"""A YAML parser that keeps scalars as text and records the line of each value.

Keeping text means that a node called `NO` or `010` stays what the user wrote. The depth and the
number of values are limited, so that aliases cannot expand to fill the memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from forecache.errors import InputError, quoted
from forecache.formats.network.topology import MAX_DEPTH

MAX_VALUES = 2_000_000
"""The most values that a document may hold once its aliases are expanded."""
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass(frozen=True)
class Value:
    """A scalar, list or mapping of a YAML document, with the line on which it starts."""

    content: "str | list[Value] | dict[str, Value]"
    line: int
    size: int = 1  # the values within, itself included

    def plain(self) -> object:
        """Return the content as ordinary strings, lists and dictionaries."""
        if isinstance(self.content, dict):
            return {key: value.plain() for key, value in self.content.items()}
        return self.content if isinstance(self.content, str) else [v.plain() for v in self.content]


def parse_yaml(document: str, source: str) -> Value:
    """Parse one YAML document. Raises InputError, with the line, if it is invalid or too large."""
    try:
        reader = _Reader(yaml.parse(document, _LOADER), source)
        documents = [
            reader.value(next(reader.events))
            for e in reader.events
            if isinstance(e, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{source}:{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    if len(documents) != 1:
        raise InputError(f"{source}: holds {len(documents)} YAML documents, not one")
    return documents[0]


class _Reader:
    """A builder of values from the events of PyYAML's parser."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self.events = events
        self._source = source
        self._anchors: dict[str, tuple[Value, int]] = {}  # each with its own depth of nesting
        self._deepest = 0

    def value(self, event: Any, depth: int = 0) -> Value:
        """Read the value that starts with this event, at this depth of nesting."""
        line = event.start_mark.line + 1
        outer = self._deepest
        self._deepest = depth
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(line, f"no anchor {quoted(str(event.anchor))} comes before this")
            value, height = self._anchors[str(event.anchor)]
            self._deepest += height
        if self._deepest > MAX_DEPTH:
            raise self._error(line, f"values are nested more than {MAX_DEPTH} deep")
        if isinstance(event, yaml.ScalarEvent):
            value = Value(event.value, line)
        elif not isinstance(event, yaml.AliasEvent):
            value = self._collection(event, line, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._deepest - depth
        self._deepest = max(outer, self._deepest)
        return value

    def _collection(self, start: Any, line: int, depth: int) -> Value:
        """Read the items of a list or a mapping, and apply a mapping's merge key, `<<`."""
        items = []
        size = 1
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            items.append(self.value(event, depth + 1))
            if (size := size + items[-1].size) > MAX_VALUES:
                raise self._error(line, f"this holds over {MAX_VALUES:,} values, aliases included")
        if isinstance(start, yaml.SequenceStartEvent):
            return Value(items, line, size)
        merged: dict[str, Value] = {}
        own: dict[str, Value] = {}
        for key, value in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.content, str):
                raise self._error(key.line, "a key must be plain text")
            if key.content in own:
                raise self._error(key.line, f"{quoted(key.content)} is given twice")
            if key.content == "<<" and isinstance(value.content, dict):
                merged |= value.content
            else:
                own[key.content] = Value(value.content, key.line, value.size)
        return Value(merged | own, line, size)

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._source}:{line}: {message}")
