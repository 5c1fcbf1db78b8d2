"""The parser for node-link JSON, as NetworkX, D3 and topohub write it."""

import json
import re
from typing import Any

from forecache.errors import InputError
from forecache.formats.network.entry import Entry
from forecache.formats.network.topology import Topology
from forecache.formats.reading import located
from forecache.formats.text.plain_json import as_text, parse_json


def is_node_link(document: str) -> bool:
    """Say whether a document is node-link JSON.

    Forecache's own YAML format may be written as JSON too. The keys for a link's ends tell the two
    apart.
    """
    is_object = re.match(r'\s*\{\s*"', document)
    has_list = re.search(r'"nodes"\s*:\s*\[\s*\{', document)
    return bool(is_object and has_list and re.search(r'"(source|edges|directed)"\s*:', document))


def parse_node_link(document: str, source: str) -> Topology:
    """Read the list `nodes`, and the list `links` or `edges`."""
    try:
        with located(source):
            graph = parse_json(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}:{error.lineno}: not valid JSON: {error.msg}") from None
    with located(source):
        nodes = _objects(graph, "nodes")
        links = _objects(graph, "links", "edges")
        names = [_name(n.get("id", n.get("name", str(at)))) for at, n in enumerate(nodes)]
        ends = [(_name(link.get("source")), _name(link.get("target"))) for link in links]
    places = {str(at): name for at, name in enumerate(names)}
    named = {end for pair in ends for end in pair}
    if not named <= set(names) and named <= places.keys():  # D3 refers to nodes by their indices.
        ends = [(places[a], places[b]) for a, b in ends]
    topology = Topology(
        source,
        [
            Entry((name,), {"label": as_text(node.get("name"))} | _attributes(node))
            for name, node in zip(names, nodes, strict=True)
        ],
        [Entry(pair, _attributes(link)) for pair, link in zip(ends, links, strict=True)],
    )
    whole = graph.get("graph")
    for attribute, value in _attributes(whole).items() if isinstance(whole, dict) else ():
        topology.take_graph_attribute(attribute, value)
    return topology


def _objects(graph: Any, *keys: str) -> list[dict[str, Any]]:
    """Return the list of objects under the first of these keys that the graph has."""
    lists = [graph[key] for key in keys if key in graph] if isinstance(graph, dict) else []
    if not (lists and isinstance(lists[0], list) and all(isinstance(x, dict) for x in lists[0])):
        raise InputError(f'expected "{keys[0]}" to be a list of objects')
    return lists[0]


def _name(value: object) -> str:
    """Return a node's id as text. NetworkX names the nodes of a grid by pairs of numbers."""
    if name := ",".join(map(as_text, value)) if isinstance(value, list) else as_text(value):
        return name
    raise InputError("a node has no id, or a link has no source or target")


def _attributes(item: dict[str, Any]) -> dict[str, str]:
    return {as_text(key): as_text(value) for key, value in item.items()}
