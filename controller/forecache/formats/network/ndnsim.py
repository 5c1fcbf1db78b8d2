"""The parser for ndnSIM's annotated topologies."""

from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import content_lines, unexpected
from forecache.formats.network.topology import Topology

_NS3_UNITS = {"delay": "s", "capacity": "bit/s"}
_LINK_COLUMNS = "bandwidth", "metric", "delay", "queue", "loss"


def parse_ndnsim(document: str, source: str) -> Topology:
    """Read the sections `router` and `link`.

    The coordinates of routers are ignored, since they are only for drawing. The queue lengths and
    error models of links differ from Mininet's, so a note tells the user that they are not used.
    """
    topology = Topology(source, [], [], _NS3_UNITS)
    section = ""
    for number, line in content_lines(document):
        words = line.split()
        if line.lower() in ("router", "link"):
            section = line.lower()
        elif section == "router":
            topology.nodes.append(Entry((words[0],), line=number))
        elif section == "link":
            if len(words) < 2:
                raise unexpected(source, number, line, "two nodes, bandwidth, metric and delay")
            values = dict(zip(_LINK_COLUMNS, words[2:], strict=False))
            topology.links.append(Entry(tuple(words[:2]), values, number))
    return topology
