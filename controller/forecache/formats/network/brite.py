"""The output of the BRITE generator. Its coordinates are on a plane, in km."""

from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import content_lines, unexpected
from forecache.formats.network.topology import Topology

_UNITS = {"delay": "ms", "capacity": "Mbit/s", "distance": "km"}


def parse_brite(document: str, source: str) -> Topology:
    topology, section = Topology(source, [], [], dict(_UNITS)), ""
    for number, line in content_lines(document):
        words = line.split()
        if not words[0].isdecimal():
            section = line.partition(":")[0]
        elif section == "Nodes":
            topology.nodes.append(Entry((words[0],), line=number))
        elif section == "Edges" and len(words) >= 6:
            figures = zip(("length", "delay", "bandwidth"), words[3:], strict=False)
            known = {name: text for name, text in figures if not text.startswith("-")}
            topology.links.append(Entry((words[1], words[2]), known, number))
        else:
            raise unexpected(source, number, line, "a node, or ID FROM TO LENGTH DELAY BANDWIDTH")
    return topology
