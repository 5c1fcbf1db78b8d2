"""The parser for the native format of SNDlib, the Survivable Network Design Library."""

import re

from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import content_lines, unexpected
from forecache.formats.network.topology import Topology

MODULES = "did not use the capacities and costs of links, which are options for designing a network"
_NODE = re.compile(r"([^\s(]+)\s*(?:\(\s*(\S+)\s+([^\s)]+)\s*\))?")
_LINK = re.compile(r"[^\s(]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\).*")


def parse_sndlib(document: str, source: str) -> Topology:
    """Read the sections NODES and LINKS.

    The section DEMANDS is ignored, because it gives traffic between routers and names no objects.
    """
    topology = Topology(source, [], [], remarks=[MODULES])
    section = ""
    for number, line in content_lines(document):
        if opening := re.fullmatch(r"([A-Z_]+)\s*\(", line):
            section = opening[1]
        elif line == ")":
            section = ""
        elif section == "NODES":
            if not (node := _NODE.fullmatch(line)):
                raise unexpected(source, number, line, "NAME ( LONGITUDE LATITUDE )")
            place = {"longitude": node[2] or "", "latitude": node[3] or ""}
            topology.nodes.append(Entry((node[1],), place, number))
        elif section == "LINKS":
            if not (link := _LINK.fullmatch(line)):
                raise unexpected(source, number, line, "ID ( SOURCE TARGET )")
            topology.links.append(Entry(link.groups(), line=number))
    return topology
