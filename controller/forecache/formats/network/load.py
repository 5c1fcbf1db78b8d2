"""Loading the network that a user names on the command line."""

import os
from pathlib import Path

from forecache.errors import unknown
from forecache.formats.network.graphml import parse_graphml, to_graphml
from forecache.formats.network.recipes import RECIPES, generate
from forecache.formats.network.recognition import FORMATS, recognise
from forecache.formats.network.roles import Roles, build_network
from forecache.formats.network.topohub_names import hub_names, hub_topology
from forecache.formats.network.topology import Topology
from forecache.formats.reading import Reading, located
from forecache.formats.text.decoding import read_document
from forecache.model import InputError, Network


def load_network(
    source: str | Path, roles: Roles | None = None, reading: Reading | None = None
) -> Network:
    """Load a network from a file, from topohub, or from a recipe such as `tree:depth=3`.

    `roles` says where to add users and origins, and how large the caches are. `reading` holds the
    user's choices about the format, and receives a note for each assumption that was made. Raises
    InputError if the network cannot be read.
    """
    reading = reading or Reading()
    return build_network(read_topology(str(source), reading), roles or Roles(), reading)


def read_topology(source: str, reading: Reading) -> Topology:
    """Return the nodes and links that `source` states. A file wins over a recipe or topohub."""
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
    with located(source):
        found = recognise(document, reading.format_among({f.name: f.name for f in FORMATS}))
    reading.formats[source] = found.title
    return found.parse(document, source)
