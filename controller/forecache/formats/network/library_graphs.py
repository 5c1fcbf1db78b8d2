"""The formats that libraries parse: Gephi's GEXF by NetworkX, and Graphviz's DOT by pydot."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from forecache.errors import InputError
from forecache.formats.network.entry import Entry
from forecache.formats.network.link_figures import figures_in_label
from forecache.formats.network.topology import Topology

_DOT_NAME = re.compile(r'"((?:[^"\\]|\\.)*)"|<(.*)>|([^:]*)', re.DOTALL)  # before any port


def parse_gexf(document: str, source: str) -> Topology:
    if "<!ENTITY" in document:
        raise InputError(f"{source}: XML entities are not allowed")
    # The text is already decoded, and NetworkX knows only some spellings of the namespace.
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", document)
    text = re.sub(r"(<gexf[^>]*?)\sxmlns=\S+?[\"'](?=[\s>])", r"\1", text, count=1)
    text = text.replace("<gexf", '<gexf xmlns="http://www.gexf.net/1.2draft"', 1)
    try:
        graph = nx.read_gexf(io.BytesIO(text.encode()))
    except (nx.NetworkXError, ParseError, ValueError, LookupError, TypeError, RecursionError) as e:
        raise InputError(f"{source}: not valid GEXF: {e}") from None

    def texts(data: Mapping[str, object]) -> dict[str, str]:
        return {key: str(v) for key, v in data.items() if isinstance(v, str | int | float)}

    nodes = [Entry((name,), texts(data)) for name, data in graph.nodes(data=True)]
    links = [_link(a, b, texts(data)) for a, b, data in graph.edges(data=True)]
    return Topology(source, nodes, links).with_known_roles()


def parse_dot(document: str, source: str) -> Topology:
    """Read the nodes and edges of a graph and of its subgraphs. An edge's ports are ignored."""
    # The import is slow, and pydot's grammar uses names that pyparsing has deprecated.
    with warnings.catch_warnings(action="ignore"):
        import pydot.dot_parser
    import pyparsing

    try:
        graph = pydot.dot_parser.GraphParser.parser.parse_string(document, parse_all=True)[0]
    except pyparsing.ParseException as error:
        raise InputError(f"{source}:{error.lineno}: not valid DOT: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source}: its subgraphs are nested too deeply") from None
    nodes: dict[str, dict[str, str]] = {}
    links: list[Entry] = []
    _walk(graph.obj_dict, {"node": {}, "edge": {}, "graph": {}}, nodes, links)
    entries = [Entry((name,), attributes) for name, attributes in nodes.items()]
    return Topology(source, entries, links).with_known_roles()


def _walk(
    graph: Mapping[str, Any],
    outer_defaults: Mapping[str, dict[str, str]],
    nodes: dict[str, dict[str, str]],
    links: list[Entry],
) -> list[str]:
    """Add a graph's statements to `nodes` and `links`, and return the nodes that it mentions."""
    defaults = dict(outer_defaults)
    mentioned = []

    def mention(end: str | Mapping[str, Any]) -> list[str]:
        names = [_unquoted(end)] if isinstance(end, str) else _walk(end, defaults, nodes, links)
        for name in names:
            nodes.setdefault(name, dict(defaults["node"]))
        mentioned.extend(names)
        return names

    for statement in sorted(_statements(graph), key=lambda each: each["sequence"] or 0):
        values = {k: _unquoted(str(v), has_port=False) for k, v in statement["attributes"].items()}
        if statement["type"] == "edge":
            tails, heads = map(mention, statement["points"])
            links += (_link(a, b, defaults["edge"] | values) for a in tails for b in heads)
        elif statement["type"] != "node":
            mention(statement)
        elif statement["name"] in defaults:
            defaults[statement["name"]] = defaults[statement["name"]] | values
        else:
            nodes[mention(statement["name"])[0]] |= values
    return list(dict.fromkeys(mentioned))


def _statements(graph: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    for kind in "nodes", "edges", "subgraphs":
        for statements in graph[kind].values():
            yield from statements


def _unquoted(text: str, has_port: bool = True) -> str:
    match = _DOT_NAME.match(text) if has_port or text.startswith('"') else None
    return "".join(match.groups("")).replace('\\"', '"') if match else text


def _link(a: str, b: str, attributes: dict[str, str]) -> Entry:
    return Entry((a, b), figures_in_label(attributes.get("label", "")) | attributes)
