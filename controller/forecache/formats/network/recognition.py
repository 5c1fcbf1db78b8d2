"""The list of network formats, and the test of which one a file is in."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from forecache.errors import InputError
from forecache.formats.network.brite import parse_brite
from forecache.formats.network.caida import is_caida, parse_caida
from forecache.formats.network.edge_list import (
    has_header,
    is_edge_list,
    is_rocketfuel,
    parse_edge_list,
)
from forecache.formats.network.gml import parse_gml
from forecache.formats.network.graphml import parse_graphml
from forecache.formats.network.inet import parse_inet
from forecache.formats.network.library_graphs import parse_dot, parse_gexf
from forecache.formats.network.lines import content_lines
from forecache.formats.network.matrix import is_matrix, parse_matrix
from forecache.formats.network.minindn import parse_minindn
from forecache.formats.network.ndnsim import parse_ndnsim
from forecache.formats.network.node_link import is_node_link, parse_node_link
from forecache.formats.network.sites import is_site_table, parse_site_table
from forecache.formats.network.sndlib import parse_sndlib
from forecache.formats.network.topology import Topology
from forecache.formats.network.yaml_format import parse_network_yaml

_HEAD_CHARS = 1 << 18
# Our own sections, any JSON, or the coordinates of a list of sites.
_YAML = (
    r'^"?(nodes|links|sites)"? *:|\A\{|\A\[\s*\{|(?i:\b(lat|latitude|coordinates)"? *:)'
    r"|^[^,:]+: +\[ *-?[\d.]+, *-?[\d.]+ *\]$"
)


class UnknownFormatError(InputError):
    """The error for a file that is in none of the formats."""


@dataclass(frozen=True)
class Format:
    """A format of network files, with its parser and the way to recognise it."""

    name: str
    """The name that --format takes."""
    title: str
    """The name that messages show."""
    parse: Callable[[str, str], Topology]
    """The parser, which takes the document and the name of its file."""
    mark: str | Callable[[str], bool]
    """A regular expression or a function that tests the file's first lines, without comments.

    Formats are tried in the order of FORMATS, so a mark must not match any later format.
    """

    needs_whole: bool = False
    """Whether the mark must see the whole document as it is, and not only its first lines."""

    def fits(self, head: str, document: str) -> bool:
        if callable(self.mark):
            return self.mark(document if self.needs_whole else head)
        return bool(re.search(self.mark, head, re.MULTILINE))


def _is_site_table(head: str) -> bool:
    return is_site_table(head) and not has_header(head)  # Links may have coordinates too.


def _is_matrix(document: str) -> bool:
    head = "\n".join(line for _, line in islice(content_lines(document), 5))
    return not has_header(head) and is_matrix(document)


FORMATS = [
    Format("gexf", "GEXF", parse_gexf, r"\A<(?s:.*)<gexf\b|\A<gexf\b"),
    Format("graphml", "GraphML or SNDlib XML", parse_graphml, r"\A<"),
    Format("sndlib", "SNDlib", parse_sndlib, r"^(\?SNDlib|NODES *\()"),
    Format("minindn", "Mini-NDN", parse_minindn, r"(?i)^\[ *(nodes|switches) *\]$"),
    Format("dot", "DOT", parse_dot, r'(?i)^(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]*)\s*\{'),
    Format("gml", "GML", parse_gml, r"(?i)^graph\s*\["),
    Format("node-link", "node-link JSON", parse_node_link, is_node_link),
    Format("yaml", "YAML", parse_network_yaml, _YAML),
    Format("ndnsim", "ndnSIM", parse_ndnsim, r"(?i)^router$"),
    Format("brite", "BRITE", parse_brite, r"^(Topology|Nodes): *\( *\d"),
    Format("inet", "Inet", parse_inet, r"\A\d+[ \t]+\d+\n[01][ \t]+\d+[ \t]+\d+$"),
    Format("sites", "list of sites", parse_site_table, _is_site_table),
    Format("matrix", "matrix of round trips", parse_matrix, _is_matrix, needs_whole=True),
    Format("caida", "CAIDA's AS relationships", parse_caida, is_caida),
    Format("rocketfuel", "Rocketfuel", parse_edge_list, is_rocketfuel),
    Format("edge-list", "edge list", parse_edge_list, is_edge_list),
]


def recognise(document: str, chosen: str | None) -> Format:
    """Return the format named `chosen`, or else the first format that the document fits."""
    if document.lstrip().startswith("{"):  # JSON may have its keys in any order, and on one line.
        head = document.strip()
    else:
        whole_lines = document[: document.find("\n", _HEAD_CHARS) + 1 or None]
        head = "\n".join(line for _, line in content_lines(whole_lines))
    if not head:
        raise InputError("the file is empty")
    for each in FORMATS:
        if each.name == chosen if chosen else each.fits(head, document):
            return each
    names = ", ".join(each.name for each in FORMATS)
    raise UnknownFormatError(
        "not a network that can be recognised: a table needs the columns latitude and longitude, "
        f"or source and target, or to be a matrix; --format names one of {names}, and each file of "
        "a trace needs a --trace of its own"
    )
