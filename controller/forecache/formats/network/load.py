"""Finding and recognising the NETWORK that a user names."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from forecache.errors import unknown
from forecache.formats.network.gml import parse_gml
from forecache.formats.network.graphml import parse_graphml, to_graphml
from forecache.formats.network.lines import content_lines
from forecache.formats.network.minindn import parse_minindn
from forecache.formats.network.ndnsim import parse_ndnsim
from forecache.formats.network.recipes import RECIPES, generate
from forecache.formats.network.rocketfuel import parse_rocketfuel
from forecache.formats.network.roles import Roles, build_network
from forecache.formats.network.sndlib import parse_sndlib
from forecache.formats.network.topohub_names import hub_names, hub_topology
from forecache.formats.network.topology import Topology
from forecache.formats.network.yaml_format import parse_network_yaml
from forecache.formats.reading import Reading, located
from forecache.formats.text.decoding import read_document
from forecache.model import InputError, Network

_HEAD_CHARS = 1 << 16
# Each format, by the first line that could be of no other. Comments are not among the lines.
_FORMATS: list[tuple[str, str, Callable[[str, str], Topology]]] = [
    ("GraphML or SNDlib XML", r"\A<", parse_graphml),
    ("SNDlib", r"^(\?SNDlib|NODES *\()", parse_sndlib),
    ("Mini-NDN", r"(?i)^\[ *(nodes|switches) *\]$", parse_minindn),
    ("GML", r"(?i)^graph\s*\[", parse_gml),
    ("YAML", r"""^(nodes|links) *:|\A\{|^"(nodes|links)" *:""", parse_network_yaml),
    ("ndnSIM", r"(?i)^router$", parse_ndnsim),
    ("Rocketfuel", r"\A\S+[ \t]+\S+[ \t]+[\d.,]+(ms)?$", parse_rocketfuel),
]


def load_network(
    source: str | Path, roles: Roles | None = None, reading: Reading | None = None
) -> Network:
    """The network in a file, the one that has this name in topohub, or one made to a recipe."""
    reading = reading or Reading()
    return build_network(read_topology(str(source), reading), roles or Roles(), reading)


def read_topology(source: str, reading: Reading) -> Topology:
    if not os.path.lexists(source):
        if source.partition(":")[0] in RECIPES:
            with located(source):
                document = to_graphml(generate(source))
            reading.formats[source] = "generated"
            return parse_graphml(document, source)
        names = hub_names()
        if source in names:
            reading.formats[source] = "topohub"
            return hub_topology(source)
        if source.partition("/")[0] in {name.partition("/")[0] for name in names}:
            raise InputError(unknown("file or topohub network", source, names))
    document = read_document(Path(source), reading)
    head = "\n".join(line for _, line in content_lines(document[:_HEAD_CHARS]))
    for name, mark, parse in _FORMATS:
        if re.search(mark, head, re.MULTILINE):
            reading.formats[source] = name
            return parse(document, source)
    known = ", ".join(name for name, _, _ in _FORMATS)
    raise InputError(
        f"{source}: " + (f"not a network in any of: {known}" if head else "the file is empty")
    )
