"""The parser for the output of the BRITE topology generator."""

from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import content_lines, unexpected
from forecache.formats.network.topology import Topology

_UNITS = {"delay": "ms", "capacity": "Mbit/s", "distance": "km"}


def parse_brite(document: str, source: str) -> Topology:
    """Read the Nodes and Edges sections. A negative figure is BRITE's way to say "unknown".

    The coordinates of the nodes are not read, because they lie on a plane and not on the Earth.
    """
    topology = Topology(source, [], [], dict(_UNITS))
    section = ""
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
