"""Rocketfuel's maps."""

from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import content_lines, unexpected
from forecache.formats.network.topology import Topology


def parse_rocketfuel(document: str, source: str) -> Topology:
    """A latency map: two routers and a delay in ms, once in each direction."""
    nodes, links = dict[str, Entry](), []
    for number, line in content_lines(document):
        if len(words := line.split()) != 3:
            raise unexpected(source, number, line, "two routers and a delay")
        nodes |= {name: Entry((name,), line=number) for name in words[:2] if name not in nodes}
        links.append(Entry(tuple(words[:2]), {"delay_ms": words[2]}, number))
    return Topology(source, list(nodes.values()), links)
