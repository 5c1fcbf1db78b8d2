"""The parser for GraphML and for SNDlib's XML, and the writer of GraphML.

NetworkX's parser is not used, because errors should give line numbers, and a link to a node that
does not exist should be an error.
"""

import math
from collections.abc import Sequence
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from forecache.formats.network import sndlib
from forecache.formats.network.entry import Entry
from forecache.formats.network.link_figures import figures_in_label
from forecache.formats.network.origin_rules import RULE_KEYS, origin_attributes
from forecache.formats.network.topology import MAX_DEPTH, Topology
from forecache.model import InputError, Network

_YED_LABELS = ("NodeLabel", "EdgeLabel", "Label", "Label.Text")
_SNDLIB_FIELDS = {"x": "longitude", "y": "latitude", "source": "source", "target": "target"}


def parse_graphml(document: str, source: str) -> Topology:
    """Read GraphML or SNDlib's XML. The root element tells which one the document is."""
    reader = _Reader(source)
    body = document.lstrip()  # XML allows nothing before its declaration, but editors add lines.
    reader.skipped_lines = document[: len(document) - len(body)].count("\n")
    try:
        reader.parser.Parse(body, True)
    except expat.ExpatError as error:
        line = error.lineno + reader.skipped_lines
        raise InputError(
            f"{source}:{line}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    return reader.topology


class _Reader:
    """The handlers that fill a topology while expat walks through an XML document."""

    def __init__(self, source: str) -> None:
        self.topology = Topology(source, [], [])
        self.skipped_lines = 0  # the blank lines above the XML, which expat does not see
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.EntityDeclHandler = self._entity
        self._key_names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._open: list[tuple[str, dict[str, str]]] = []  # each open element and its attributes
        self._values: list[dict[str, str]] = []  # the data of each open node or edge
        self._text: list[str] = []

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self._open and tag not in ("graphml", "network"):
            raise self._error(f"the root element is <{tag}>, not <graphml>")
        if len(self._open) >= MAX_DEPTH:
            raise self._error(f"elements are nested more than {MAX_DEPTH} deep")
        if not self._open and tag == "network":
            self.topology.remarks.append(sndlib.MODULES)
        # A yEd label has its text before its child elements, so the text must outlast them.
        if not any(outer in _YED_LABELS[:2] for outer, _ in self._open):
            self._text.clear()
        self._open.append((tag, attributes))
        if tag == "key":
            key = self._required(attributes, "id")
            self._key_names[key] = attributes.get("attr.name", key)
        elif tag == "link":
            self._values.append({})
        elif tag in self._defaults:
            self._values.append(dict(self._defaults[tag]))
            ends = ("id",) if tag == "node" else ("source", "target")
            names = tuple(self._required(attributes, end) for end in ends)
            entries = self.topology.nodes if tag == "node" else self.topology.links
            entries.append(Entry(names, self._values[-1], self._line))

    def _end(self, _: str) -> None:
        tag, attributes = self._open.pop()
        parent, parent_attributes = self._open[-1] if self._open else ("", {})
        if tag in self._defaults:
            self._values.pop()
        elif tag == "link":
            values = self._values.pop()
            ends = (values.get(end, "").strip() for end in ("source", "target"))
            self.topology.links.append(Entry(tuple(ends), line=self._line))
        elif tag in _SNDLIB_FIELDS and self._values and self._open[0][0] == "network":
            self._values[-1][_SNDLIB_FIELDS[tag]] = self._content
        elif (
            tag in _YED_LABELS and self._values and (text := attributes.get("Text", self._content))
        ):
            self._label(" ".join(text.split()))
        elif tag == "data" and parent in self._defaults:
            key = attributes.get("key", "")
            self._values[-1][self._key_names.get(key, key)] = self._content
        elif tag == "data" and parent == "graph":
            name = self._key_names.get(attributes.get("key", ""), "")
            self.topology.take_graph_attribute(name, self._content)
        elif tag == "default" and parent == "key":
            for kind, defaults in self._defaults.items():
                if parent_attributes.get("for", "all") in (kind, "all"):
                    defaults[self._key_names[parent_attributes["id"].strip()]] = self._content

    def _label(self, text: str) -> None:
        """Store a label that was drawn in the editor yEd.

        A link's label that is a number with a unit, such as `10 ms`, is stored as that figure.
        """
        on_link = any(tag == "edge" for tag, _ in self._open)
        figures = figures_in_label(text) if on_link else {}
        for key, value in (figures or {"label": text}).items() if text else ():
            self._values[-1].setdefault(key, value)

    @property
    def _content(self) -> str:
        return "".join(self._text)

    def _characters(self, text: str) -> None:
        self._text.append(text)

    def _entity(self, *_: object) -> None:
        raise self._error("XML entities are not allowed")

    def _required(self, attributes: dict[str, str], name: str) -> str:
        if not (value := attributes.get(name, "").strip()):
            raise self._error(f"<{self._open[-1][0]}> has no {name}")
        return value

    @property
    def _line(self) -> int:
        return self.parser.CurrentLineNumber + self.skipped_lines

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.topology.source}:{self._line}: {message}")


def to_graphml(network: Network) -> str:
    """Write a network as GraphML with its roles and caches, so that it reads back unchanged."""
    lines = ['<graphml xmlns="http://graphml.graphdrawing.org/xmlns">']
    origins = [origin_attributes(node) for node in network.nodes if node.url]
    http_keys = [key for key in ("url", *RULE_KEYS) if any(each[key] for each in origins)]
    for kind, names, value_type in (
        ("node", ("role", "cache", "prefix", "label"), "string"),
        ("node", http_keys, "string"),
        ("node", ("service_rate_per_s",), "double"),
        ("node", ("transit",), "boolean"),
        ("edge", ("delay_ms", "capacity_mbps"), "double"),
        ("edge", ("bypass",), "boolean"),
        ("node", _in_use(network.nodes, "datapath_id"), "string"),
        ("node", _in_use(network.nodes, "agent_port"), "int"),
        ("edge", _in_use(network.links, "port_a", "port_b"), "int"),
        ("edge", _in_use(network.links, "loss_percent", "jitter_ms"), "double"),
        ("edge", _in_use(network.links, "max_queue_size"), "long"),
        ("edge", _in_use(network.links, "measure_delay"), "boolean"),
    ):
        lines += (
            f'<key id="{name}" for="{kind}" attr.name="{name}" attr.type="{value_type}"/>'
            for name in names
        )
    lines.append('<graph edgedefault="undirected">')
    for node in network.nodes:
        attributes = origin_attributes(node)
        data = _data(
            role=node.role,
            cache=node.cache,
            prefix=attributes.pop("prefix"),
            label=node.label,
            **attributes,
            service_rate_per_s=node.service_rate_per_s,
            transit=None if node.transit else "false",
            datapath_id=node.datapath_id and hex(node.datapath_id),
            agent_port=node.agent_port,
        )
        lines.append(f"<node id={quoteattr(node.name)}>{data}</node>")
    for link in network.links:
        data = _data(
            delay_ms=link.delay_ms,
            capacity_mbps=link.capacity_mbps,
            bypass="true" if link.bypass else None,
            port_a=link.port_a,
            port_b=link.port_b,
            loss_percent=link.loss_percent or None,
            jitter_ms=link.jitter_ms or None,
            max_queue_size=link.max_queue_size,
            measure_delay="true" if link.measure_delay else None,
        )
        lines.append(f"<edge source={quoteattr(link.a)} target={quoteattr(link.b)}>{data}</edge>")
    return "\n".join([*lines, "</graph>", "</graphml>", ""])


def _in_use(items: Sequence[object], *names: str) -> list[str]:
    """Return those of the optional attributes that any of the nodes or links has."""
    return [name for name in names if any(getattr(item, name) for item in items)]


def _data(**values: object) -> str:
    """Write a <data> element for each value that is neither None nor infinite."""
    stated = {key: str(value) for key, value in values.items() if value not in (None, math.inf)}
    return "".join(f'<data key="{key}">{escape(text)}</data>' for key, text in stated.items())
