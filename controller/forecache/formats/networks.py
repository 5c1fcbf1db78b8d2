"""Finding and recognising the NETWORK that a user names."""

import os
from pathlib import Path

from forecache.errors import unknown
from forecache.formats.graphml import parse_graphml
from forecache.formats.hub import hub_names, hub_topology
from forecache.formats.reading import Reading
from forecache.formats.roles import Roles, build_network
from forecache.formats.text import read_document
from forecache.formats.topology import Topology
from forecache.model import InputError, Network


def load_network(
    source: str | Path, roles: Roles | None = None, reading: Reading | None = None
) -> Network:
    """The network in a file, or the one that has this name in topohub."""
    reading = reading or Reading()
    return build_network(read_topology(str(source), reading), roles or Roles(), reading)


def read_topology(source: str, reading: Reading) -> Topology:
    if not os.path.lexists(source):
        names = hub_names()
        if source in names:
            return hub_topology(source)
        if source.partition("/")[0] in {name.partition("/")[0] for name in names}:
            raise InputError(unknown("file or topohub network", source, names))
    document = read_document(Path(source), reading)
    if not document.lstrip().startswith("<"):
        raise InputError(f"{source}: " + ("not GraphML" if document else "the file is empty"))
    return parse_graphml(document, source)
