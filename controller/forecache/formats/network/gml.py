"""The parser for GML, the Graph Modelling Language.

NetworkX's parser is not used, because it refuses the parallel links and repeated labels that the
files of the Internet Topology Zoo contain.
"""

import html
import re
from collections.abc import Iterator

from forecache.errors import InputError, quoted
from forecache.formats.network.entry import Entry
from forecache.formats.network.topology import MAX_DEPTH, Topology

_TOKEN = re.compile(r'"[^"]*"?|#[^\n]*|[\[\]]|[^\s\[\]"]+')


def _tokens(document: str) -> Iterator[tuple[str, int]]:
    """Yield each bracket, word or quoted string with its line number, and skip comments."""
    line = 1
    counted_to = 0
    for match in _TOKEN.finditer(document):
        line += document.count("\n", counted_to, match.start())
        counted_to = match.start()
        if not match[0].startswith("#"):
            yield match[0], line


def parse_gml(document: str, source: str) -> Topology:
    """Read the nodes and edges of a GML graph, which is a nested list of keys and values."""
    topology = Topology(source, [], [])
    tokens = _tokens(document)
    # The key, the values and the first line of each list that is open, the outermost first.
    opened: list[tuple[str, dict[str, str], int]] = [("", {}, 1)]
    for key, line in tokens:
        if key == "]" and opened[1:]:
            kind, values, start = opened.pop()
            for name, text in values.items() if kind == "graph" else ():
                topology.take_graph_attribute(name, text)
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
