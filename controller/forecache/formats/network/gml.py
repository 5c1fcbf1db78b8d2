"""GML, as the Topology Zoo ships it. Other parsers refuse its parallel links and shared labels."""

import html
import re
from collections.abc import Iterator

from forecache.errors import InputError, quoted
from forecache.formats.network.entry import Entry
from forecache.formats.network.topology import MAX_DEPTH, Topology

_TOKEN = re.compile(r'"[^"]*"?|#[^\n]*|[\[\]]|[^\s\[\]"]+')


def _tokens(document: str) -> Iterator[tuple[str, int]]:
    line, at = 1, 0
    for match in _TOKEN.finditer(document):
        line, at = line + document.count("\n", at, match.start()), match.start()
        if not match[0].startswith("#"):
            yield match[0], line


def parse_gml(document: str, source: str) -> Topology:
    topology, tokens = Topology(source, [], []), _tokens(document)
    opened: list[tuple[str, dict[str, str], int]] = [
        ("", {}, 1)
    ]  # each list's key, values and line
    for key, line in tokens:
        if key == "]" and opened[1:]:
            kind, values, start = opened.pop()
            for name, text in values.items() if kind == "graph" else ():
                topology.state(name, text)
            if opened[-1][0] == "graph" and kind in ("node", "edge"):
                ends = ("id",) if kind == "node" else ("source", "target")
                if absent := [end for end in ends if not values.get(end)]:
                    raise InputError(f"{source}:{start}: this {kind} has no {absent[0]}")
                entry = Entry(tuple(values[end] for end in ends), values, start)
                (topology.nodes if kind == "node" else topology.links).append(entry)
            continue
        value = next(tokens, ("]", 0))[0]
        if key[0] in '[]"' or value == "]" or value.count('"') == 1:
            raise InputError(
                f"{source}:{line}: not valid GML: expected a key and a value at {quoted(key)}"
            )
        if value != "[":
            opened[-1][1][key] = html.unescape(value.strip('"')).strip()
        elif len(opened) > MAX_DEPTH:
            raise InputError(f"{source}:{line}: lists are nested more than {MAX_DEPTH} deep")
        else:
            opened.append((key.lower(), {}, line))
    if opened[1:]:
        raise InputError(f"{source}:{opened[-1][2]}: this list is never closed")
    return topology
