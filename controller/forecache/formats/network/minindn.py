"""The parser for Mini-NDN's topology files."""

import re

from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import content_lines, unexpected
from forecache.formats.network.topology import Topology

_TC_UNITS = {"delay": "us"}  # Mininet passes a delay to tc, whose default unit this is.


def parse_minindn(document: str, source: str) -> Topology:
    """Read the sections [nodes], [switches] and [links], and ignore any others."""
    topology = Topology(source, [], [], _TC_UNITS)
    section = ""
    for number, line in content_lines(document):
        if line.startswith("[") and line.endswith("]"):
            section = line[1:-1].strip().lower()
            continue
        head, *words = re.sub(r" ?([:=]) ?", r"\1", " ".join(line.split())).split()
        name, _, rest = head.partition(":")
        values = dict(word.split("=", 1) for word in (rest, *words) if "=" in word)
        if section in ("nodes", "switches"):
            kind = {"switch": "true"} if section == "switches" else {}
            topology.nodes.append(Entry((name,), values | kind, number))
        elif section == "links":
            if not name or not rest:
                raise unexpected(source, number, line, "a link, such as a:b delay=10ms")
            topology.links.append(Entry((name, rest), _with_units(values), number))
    return topology


def _with_units(values: dict[str, str]) -> dict[str, str]:
    """Return a link's attributes with its loss and jitter under names that state their units.

    Mininet's loss is a percentage. Its jitter goes to tc, where a bare number is microseconds.
    """
    renamed = dict(values)
    if loss := renamed.pop("loss", None):
        renamed["loss_percent"] = loss
    if jitter := renamed.pop("jitter", None):
        renamed["jitter_ms"] = f"{jitter}us" if jitter[-1].isdecimal() else jitter
    return renamed
