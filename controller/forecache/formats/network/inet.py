"""The parser for the output of the Inet topology generator."""

from forecache.errors import InputError
from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import content_lines, unexpected
from forecache.formats.network.topology import Topology


def parse_inet(document: str, source: str) -> Topology:
    """Read a line with the numbers of nodes and links, then the nodes, then the links."""
    (number, first), *rows = content_lines(document)
    if len(counts := first.split()) != 2 or not all(c.isdecimal() and len(c) < 10 for c in counts):
        raise unexpected(source, number, first, "the numbers of nodes and links")
    nodes, links = map(int, counts)
    if len(rows) != nodes + links:
        raise InputError(
            f"{source}: Inet's first line promises {nodes + links:,} more, but {len(rows):,} "
            "follow; for a list of links, use --format edge-list"
        )
    topology = Topology(source, [], [], {"distance": "km"})
    for number, line in rows:
        if len(words := line.split()) != 3:
            raise unexpected(source, number, line, "ID X Y, or FROM TO LENGTH")
        if len(topology.nodes) < nodes:
            topology.nodes.append(Entry((words[0],), line=number))
        else:
            topology.links.append(Entry((words[0], words[1]), {"length": words[2]}, number))
    return topology
