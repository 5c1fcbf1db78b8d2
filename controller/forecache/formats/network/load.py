"""Loading the network that a user names on the command line."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from forecache.errors import unknown
from forecache.formats.network.graphml import parse_graphml, to_graphml
from forecache.formats.network.recipes import RECIPES, generate
from forecache.formats.network.recognition import FORMATS, UnknownFormatError, recognise
from forecache.formats.network.roles import Roles, build_network
from forecache.formats.network.topohub_names import hub_names, hub_topology
from forecache.formats.network.topology import Topology
from forecache.formats.reading import Reading, located
from forecache.formats.text.decoding import read_documents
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
    documents = read_documents(Path(source), reading)
    if len(documents) == 1:
        return _parsed(documents[0][1], source, reading).meshed()
    parts = []
    for path, document in documents:
        try:
            recognise(document, None)
        except UnknownFormatError:
            reading.note(f"{path}: not used, since it lists neither sites nor links")
            continue
        parts.append(_parsed(document, str(path), reading))
    reading.formats[source] = ", ".join(reading.formats[part.source] for part in parts)
    return _combined(parts, source).meshed()


def _parsed(document: str, source: str, reading: Reading) -> Topology:
    with located(source):
        found = recognise(document, reading.format_among({f.name: f.name for f in FORMATS}))
    reading.formats[source] = found.title
    return found.parse(document, source)


def _combined(parts: Sequence[Topology], source: str) -> Topology:
    """Join a list of sites and a list of links, which come from two sheets or archived files."""
    if not parts:
        raise InputError(f"{source}: none of its sheets or files lists sites or links")
    sites = [part for part in parts if not part.links]
    linked = [part for part in parts if part.links]
    for rivals in sites, linked:
        if rivals[1:]:
            raise InputError(
                f"{source}: holds several networks; name one, as in {rivals[0].source}"
            )
    if not (sites and linked):
        return parts[0]
    named = {node.names for node in sites[0].nodes}
    nodes = sites[0].nodes + [node for node in linked[0].nodes if node.names not in named]
    return replace(linked[0], nodes=nodes, remarks=sites[0].remarks + linked[0].remarks)
