"""A topology as a file states it, before it is checked or given roles."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import networkx as nx

from forecache.errors import quoted, unknown
from forecache.formats.network.entry import Entry
from forecache.formats.network.link_figures import QUANTITIES, LinkFigures, unit_of
from forecache.formats.reading import Reading, counted, located
from forecache.model import InputError, Link

MAX_DEPTH = 100
"""Of elements or lists within each other."""


@dataclass(frozen=True)
class Topology:
    source: str
    nodes: list[Entry]
    links: list[Entry]
    units: dict[str, str] = field(default_factory=dict)  # of a bare delay, capacity or distance
    remarks: list[str] = field(default_factory=list)  # what the format's reader assumed

    @classmethod
    def of_links(cls, source: str, links: list[Entry]) -> "Topology":
        """Its nodes are the links' ends."""
        names = dict.fromkeys(name for link in links for name in link.names)
        return cls(source, [Entry((name,)) for name in names], links)

    def state(self, attribute: str, value: str) -> None:
        """Take in an attribute of the whole graph. FNSS, which Icarus uses, keeps units there."""
        which = attribute.removesuffix("_unit")
        if which != attribute and which in QUANTITIES and unit_of(value, QUANTITIES[which]):
            self.units[which] = value.strip()

    def checked_links(self, reading: Reading) -> list[Link]:
        """One link for each joined pair of nodes, with a delay."""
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
                delay_ms, bypass = figures.delay_ms(entry), entry.flag("bypass", False)
                link = Link(a, b, delay_ms, figures.capacity_mbps(entry), bypass)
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
        return list(merged.values())

    def parts(self, links: Iterable[Link]) -> list[set[str]]:
        """The connected ones."""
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
