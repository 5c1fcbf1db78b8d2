"""The parser for CAIDA's files of relationships between autonomous systems (ASes).

Each line has two AS numbers and their relationship, such as `1|2|-1`. A fourth field may say how
the relationship was inferred.
"""

import re

from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import content_lines, unexpected
from forecache.formats.network.topology import Topology

_LINK = re.compile(r'"?([\d.]+)[|,;"\s]+([\d.]+)[|,;"\s]+(-1|0|1|2)(?:[|,;"]+[\w-]*)?"?')


def is_caida(head: str) -> bool:
    """Say whether the first lines of a file are AS relationships.

    Early files separate their fields with spaces instead of bars. Such a file looks like a list of
    links with delays, so it is recognised only if it has a -1, which marks a provider.
    """
    links = [_LINK.fullmatch(line) for line in head.split("\n")]
    return all(links) and any(link and (link[3] == "-1" or "|" in link[0]) for link in links)


def parse_caida(document: str, source: str) -> Topology:
    links = []
    for number, line in content_lines(document):
        if not (link := _LINK.fullmatch(line)):
            raise unexpected(source, number, line, "AS|AS|RELATION")
        links.append(Entry((link[1], link[2]), line=number))
    topology = Topology.of_links(source, links)
    topology.remarks.append("each AS is one router, and paths ignore who is provider or peer")
    return topology
