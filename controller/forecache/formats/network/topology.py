"""A topology as a file states it, before it is checked or given roles."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from statistics import median
from unicodedata import normalize

import networkx as nx

from forecache.errors import quoted, unknown
from forecache.formats.network.entry import Entry
from forecache.formats.network.link_figures import (
    QUANTITIES,
    LinkFigures,
    read_jitter_ms,
    read_loss_percent,
    unit_of,
)
from forecache.formats.network.places import location_of
from forecache.formats.network.switch_attributes import read_whole_number
from forecache.formats.reading import Reading, counted, located
from forecache.formats.tables.headings import heading
from forecache.formats.tables.numbers import decimal_mark
from forecache.model import InputError, Link, Role

MAX_SITES = 1000
"""The most sites that are made into a full mesh, which then has half a million links."""
MAX_DEPTH = 100
"""How deeply a file may nest its XML elements or GML lists."""


@dataclass(frozen=True)
class Topology:
    """The nodes and links of one file, as its parser found them."""

    source: str
    """The name of the file, for messages."""
    nodes: list[Entry]
    links: list[Entry]
    units: dict[str, str] = field(default_factory=dict)
    """The format's unit for a delay, capacity or distance that is written as a bare number."""
    remarks: list[str] = field(default_factory=list)
    """What the parser assumed, as sentences for the user."""

    @classmethod
    def of_links(cls, source: str, links: list[Entry]) -> "Topology":
        """Return the topology whose nodes are the ends of these links."""
        names: dict[str, str] = {}
        for name in dict.fromkeys(name for link in links for name in link.names):
            names.setdefault(normalize("NFC", name), name)
        return cls(source, [Entry((name,)) for name in names.values()], links)

    def meshed(self) -> "Topology":
        """Return the topology with every pair of nodes linked, if the file stated no links.

        Raises InputError unless every node then has coordinates, from which delays can be found.
        """
        if self.links or len(self.nodes) < 2:
            return self
        for node in self.nodes:
            with located(self.source, node.line):
                if location_of(node) is None:
                    raise InputError(
                        f"the network has no links, and {quoted(node.names[0])} has no latitude "
                        "and longitude from which to make them"
                    )
        if len(self.nodes) > MAX_SITES:
            raise InputError(
                f"{self.source}: {len(self.nodes):,} sites, and the limit for a full mesh is "
                f"{MAX_SITES:,}; list fewer sites, or list their links"
            )
        links = [Entry(a.names + b.names) for a, b in combinations(self.nodes, 2)]
        remark = "it has no links, so every pair of its sites is linked"
        return replace(self, links=links, remarks=[*self.remarks, remark])

    def with_known_roles(self) -> "Topology":
        """Return the topology with other programs' roles, such as `spine`, taken for routers."""
        nodes = []
        others: dict[str, None] = {}
        for node in self.nodes:
            attributes = {k: v for k, v in node.attributes.items() if heading(k) != "role"}
            role = (node.get("role") or Role.ROUTER).casefold()
            if role not in tuple(Role):
                others[role] = None
            elif role != Role.ROUTER:
                prefix = node.get("prefix") or "/" * (role == Role.ORIGIN)
                attributes |= {"role": role, "prefix": prefix}
            nodes.append(replace(node, attributes=attributes))
        listed = ", ".join(map(quoted, list(others)[:5]))
        remarks = [f"nodes with the role {listed} are taken as routers"] if others else []
        return replace(self, nodes=nodes, remarks=self.remarks + remarks)

    def with_decimal_points(self) -> "Topology":
        """Return the topology with `1.000,5` as `1000.5`, if any figure shows a decimal comma."""
        values = (text for link in self.links for text in link.attributes.values())
        if not any(decimal_mark(text) == "," for text in values if "," in text):
            return self
        swap = str.maketrans({".": None, ",": "."})
        links = [
            replace(link, attributes={k: v.translate(swap) for k, v in link.attributes.items()})
            for link in self.links
        ]
        return replace(self, links=links)

    def take_graph_attribute(self, attribute: str, value: str) -> None:
        """Take the unit of a figure from an attribute of the whole graph, such as `delay_unit`.

        FNSS, the library that Icarus uses, states its units in this way. Other attributes are
        ignored.
        """
        which = attribute.removesuffix("_unit")
        if which != attribute and which in QUANTITIES and unit_of(value, QUANTITIES[which]):
            self.units[which] = value.strip()

    def checked_links(self, reading: Reading) -> list[Link]:
        """Return one link, with its delay and capacity, for each pair of nodes that is joined.

        A link from a node to itself is dropped. Parallel links are merged into one, which has the
        shortest of their delays and the sum of their capacities. Several round trips between one
        pair are measurements of one link, so their median is taken. Raises InputError if a link
        names an unknown node.
        """
        nodes = self._nodes_by_name()
        merged: dict[frozenset[str], Link] = {}
        figures = LinkFigures(nodes, self.units, reading.attributes)
        tally = dict.fromkeys(("loops", "parallel", "repeated"), 0)
        composed = {normalize("NFC", name): name for name in nodes}
        measured = defaultdict(list)
        for entry in self.links:
            with located(self.source, entry.line):
                if not nodes.keys() >= set(entry.names):
                    entry = _with_declared_ends(entry, composed)
                a, b = entry.names
                if a == b:
                    tally["loops"] += 1
                    continue
                link = _link(entry, figures)
            twin = merged.get(frozenset(entry.names))
            if figures.is_measured(entry):
                measured[frozenset(entry.names)].append(link.delay_ms)
                link = twin or link
            elif twin:
                # A directed file lists each link from both ends. Those two are one link.
                join = max if (twin.a, twin.b) == (b, a) else sum
                tally["parallel"] += join is sum or twin.delay_ms != link.delay_ms
                capacity_mbps = join((twin.capacity_mbps, link.capacity_mbps))
                delay_ms = min(twin.delay_ms, link.delay_ms)
                link = replace(twin, delay_ms=delay_ms, capacity_mbps=capacity_mbps)
            merged[frozenset(entry.names)] = link
        for pair, delays_ms in measured.items():
            merged[pair] = replace(merged[pair], delay_ms=median(delays_ms))
            tally["repeated"] += len(set(delays_ms)) > 1
        with located(self.source):
            for remark in [*self.remarks, *figures.remarks()]:
                reading.note(f"{self.source}: {remark}")
        for kind, what in (
            ("loops", "joined a node to itself: dropped"),
            ("parallel", "ran beside another: merged, keeping the shortest delay"),
            ("repeated", "had several round trips: took their median"),
        ):
            if tally[kind]:
                reading.note(f"{self.source}: {counted(tally[kind], 'link')} {what}")
        spellings = Counter(normalize("NFKC", name).casefold() for name in nodes)
        for name, count in spellings.most_common(1):
            if count > 1:
                reading.note(
                    f"{self.source}: warning: {count} nodes are called {quoted(name)} but for "
                    "their case, and are kept apart"
                )
        if impaired := sum(link.is_impaired for link in merged.values()):
            reading.note(
                f"{self.source}: {counted(impaired, 'link')} had loss, jitter or a queue limit: "
                "NDN demos and testbeds emulate these, but plans and simulations ignore them"
            )
        return list(merged.values())

    def parts(self, links: Iterable[Link]) -> list[set[str]]:
        """Return the names of the nodes in each connected component that these links form."""
        graph: nx.Graph[str] = nx.empty_graph([node.names[0] for node in self.nodes])
        graph.add_edges_from((link.a, link.b) for link in links)
        return list(nx.connected_components(graph))

    def _nodes_by_name(self) -> dict[str, Entry]:
        nodes: dict[str, Entry] = {}
        for entry in self.nodes:
            if nodes.setdefault(entry.names[0], entry) is not entry:
                with located(self.source, entry.line):
                    raise InputError(f"two nodes are called {quoted(entry.names[0])}")
        if not nodes:
            raise InputError(f"{self.source}: the network has no nodes")
        return nodes


def _with_declared_ends(link: Entry, composed: Mapping[str, str]) -> Entry:
    """Return a link with its ends spelt as the nodes are. Raises InputError if one is unknown.

    `composed` has each node's name under its composed Unicode form.
    """
    for end in link.names:
        if normalize("NFC", end) not in composed:
            a, b = map(quoted, link.names)
            raise InputError(f"link {a}-{b}: {unknown('node', end, list(composed.values()))}")
    return replace(link, names=tuple(composed[normalize("NFC", end)] for end in link.names))


def _link(entry: Entry, figures: LinkFigures) -> Link:
    a, b = entry.names
    return Link(
        a,
        b,
        figures.delay_ms(entry),
        figures.capacity_mbps(entry),
        entry.flag("bypass", False),
        port_a=read_whole_number(entry, "port_a"),
        port_b=read_whole_number(entry, "port_b"),
        loss_percent=read_loss_percent(entry),
        jitter_ms=read_jitter_ms(entry),
        max_queue_size=read_whole_number(entry, "max_queue_size"),
        measure_delay=entry.flag("measuredelay", default=not figures.states_delay(entry)),
    )
