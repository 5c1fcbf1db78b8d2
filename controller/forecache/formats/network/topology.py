"""A topology as a file states it, before it is checked or given roles."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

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
from forecache.formats.network.switch_attributes import read_whole_number
from forecache.formats.reading import Reading, counted, located
from forecache.model import InputError, Link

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
        names = dict.fromkeys(name for link in links for name in link.names)
        return cls(source, [Entry((name,)) for name in names], links)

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
        shortest of their delays and the sum of their capacities. Raises InputError if a link names
        an unknown node.
        """
        nodes = self._nodes_by_name()
        merged: dict[frozenset[str], Link] = {}
        figures = LinkFigures(nodes, self.units, reading.attributes)
        tally = dict.fromkeys(("loops", "parallel"), 0)
        for entry in self.links:
            with located(self.source, entry.line):
                a, b = entry.names
                for end in entry.names:
                    if end not in nodes:
                        cause = unknown("node", end, nodes)
                        raise InputError(f"link {quoted(a)}-{quoted(b)}: {cause}")
                if a == b:
                    tally["loops"] += 1
                    continue
                link = _link(entry, figures)
            if twin := merged.get(frozenset(entry.names)):
                # A directed file lists each link from both ends. Those two are one link.
                join = max if (twin.a, twin.b) == (b, a) else sum
                tally["parallel"] += join is sum or twin.delay_ms != link.delay_ms
                capacity_mbps = join((twin.capacity_mbps, link.capacity_mbps))
                delay_ms = min(twin.delay_ms, link.delay_ms)
                link = replace(twin, delay_ms=delay_ms, capacity_mbps=capacity_mbps)
            merged[frozenset(entry.names)] = link
        with located(self.source):
            for remark in [*self.remarks, *figures.remarks()]:
                reading.note(f"{self.source}: {remark}")
        for kind, what in (
            ("loops", "joined a node to itself: dropped"),
            ("parallel", "ran beside another: merged, keeping the shortest delay"),
        ):
            if tally[kind]:
                reading.note(f"{self.source}: {counted(tally[kind], 'link')} {what}")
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
