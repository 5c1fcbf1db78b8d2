"""The topology formats that have a node or a link on each line."""

import re
from collections.abc import Iterator

from forecache.errors import InputError, quoted
from forecache.formats.network.topology import Entry, Topology

_SNDLIB_NODE = re.compile(r"([^\s(]+)\s*(?:\(\s*(\S+)\s+([^\s)]+)\s*\))?")
_SNDLIB_LINK = re.compile(r"[^\s(]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\).*")


def content_lines(document: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, but for empty ones and comments."""
    for number, line in enumerate(document.split("\n"), start=1):
        if (text := line.strip()) and not text.startswith(("#", ";")):
            yield number, text.partition(" #")[0].strip()


def _unexpected(source: str, number: int, line: str, form: str) -> InputError:
    return InputError(f"{source}:{number}: expected {form}, not {quoted(line)}")


def parse_rocketfuel(document: str, source: str) -> Topology:
    """A latency map: two routers and a delay in ms, once in each direction."""
    nodes, links = dict[str, Entry](), []
    for number, line in content_lines(document):
        if len(words := line.split()) != 3:
            raise _unexpected(source, number, line, "two routers and a delay")
        nodes |= {name: Entry((name,), line=number) for name in words[:2] if name not in nodes}
        links.append(Entry(tuple(words[:2]), {"delay_ms": words[2]}, number))
    return Topology(source, list(nodes.values()), links)


def parse_sndlib(document: str, source: str) -> Topology:
    """The native format. Its demands are between routers, not for objects, and are not read."""
    topology, section = Topology(source, [], []), ""
    for number, line in content_lines(document):
        if opening := re.fullmatch(r"([A-Z_]+)\s*\(", line):
            section = opening[1]
        elif line == ")":
            section = ""
        elif section == "NODES":
            if not (node := _SNDLIB_NODE.fullmatch(line)):
                raise _unexpected(source, number, line, "NAME ( LONGITUDE LATITUDE )")
            place = {"longitude": node[2] or "", "latitude": node[3] or ""}
            topology.nodes.append(Entry((node[1],), place, number))
        elif section == "LINKS":
            if not (link := _SNDLIB_LINK.fullmatch(line)):
                raise _unexpected(source, number, line, "ID ( SOURCE TARGET )")
            topology.links.append(Entry(link.groups(), line=number))
    return topology


def parse_minindn(document: str, source: str) -> Topology:
    topology, section = Topology(source, [], []), ""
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
                raise _unexpected(source, number, line, "a link, such as a:b delay=10ms")
            topology.links.append(Entry((name, rest), values, number))
    return topology


def parse_ndnsim(document: str, source: str) -> Topology:
    """Its coordinates are only for drawing, and its metrics and losses are not read."""
    topology, section = Topology(source, [], []), ""
    for number, line in content_lines(document):
        words = line.split()
        if line.lower() in ("router", "link"):
            section = line.lower()
        elif section == "router":
            topology.nodes.append(Entry((words[0],), line=number))
        elif section == "link":
            if len(words) < 2:
                raise _unexpected(source, number, line, "two nodes, bandwidth, metric and delay")
            values = dict(zip(("capacity_mbps", "metric", "delay_ms"), words[2:], strict=False))
            topology.links.append(Entry(tuple(words[:2]), values, number))
    return topology
