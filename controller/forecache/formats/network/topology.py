"""A topology as a file states it, before it is checked or given roles."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import networkx as nx

from forecache.errors import quoted, unknown
from forecache.formats.reading import Reading, counted, located
from forecache.formats.tables.delimited import heading
from forecache.formats.tables.numbers import BLANKS, CAPACITY_UNITS, DELAY_UNITS, parse_number
from forecache.model import InputError, Link

DEFAULT_DELAY_MS = 2.0
MAX_DEPTH = 100
"""Of elements or lists within each other."""
_KM_PER_MS = 200  # light in fibre
_EARTH_RADIUS_KM = 6371
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Entry:
    """A node, which has one name, or a link, which has two."""

    names: tuple[str, ...]
    attributes: Mapping[str, str] = field(default_factory=dict)
    line: int | None = None

    @cached_property
    def _values(self) -> dict[str, str]:
        return {heading(key): value.strip() for key, value in self.attributes.items()}

    def get(self, *spellings: str) -> str | None:
        """The first of these attributes that has a value, whatever its case and punctuation."""
        values = self._values
        found = (values[spelling] for spelling in spellings if spelling in values)
        return next((value for value in found if value.casefold() not in BLANKS), None)

    def flag(self, name: str, default: bool) -> bool:
        if (value := self.get(name)) is None:
            return default
        if value.casefold() not in _TRUTH:
            raise InputError(f"{name} is {quoted(value)}, not true or false")
        return _TRUTH[value.casefold()]


@dataclass(frozen=True)
class Topology:
    source: str
    nodes: list[Entry]
    links: list[Entry]

    def checked_links(self, reading: Reading) -> list[Link]:
        """One link for each joined pair of nodes, with a delay."""
        nodes = self._nodes_by_name()
        merged: dict[frozenset[str], Link] = {}
        tally = dict.fromkeys(("loops", "parallel", "distance", "default"), 0)
        for entry in self.links:
            with located(self.source, entry.line):
                a, b = entry.names
                for end in entry.names:
                    if end not in nodes:
                        cause = unknown("node", end, nodes)
                        raise InputError(f"link {quoted(a)}-{quoted(b)}: {cause}")
                if a == b:
                    tally["loops"] += 1
                    continue
                delay_ms, bypass = _delay_ms(entry, nodes, tally), entry.flag("bypass", False)
                link = Link(a, b, delay_ms, _capacity_mbps(entry), bypass)
            if twin := merged.get(frozenset(entry.names)):
                # A directed file lists each link from both ends. Those two are one link.
                join = max if (twin.a, twin.b) == (b, a) else sum
                tally["parallel"] += join is sum or twin.delay_ms != link.delay_ms
                capacity_mbps = join((twin.capacity_mbps, link.capacity_mbps))
                delay_ms = min(twin.delay_ms, link.delay_ms)
                link = replace(twin, delay_ms=delay_ms, capacity_mbps=capacity_mbps)
            merged[frozenset(entry.names)] = link
        for kind, what in (
            ("loops", "joined a node to itself: dropped"),
            ("parallel", "ran beside another: merged, keeping the shortest delay"),
            ("distance", f"had no delay: taken from distance, at {_KM_PER_MS} km per ms"),
            ("default", f"had no delay or distance: set to {DEFAULT_DELAY_MS:g} ms"),
        ):
            if tally[kind]:
                reading.note(f"{self.source}: {counted(tally[kind], 'link')} {what}")
        return list(merged.values())

    def parts(self, links: Iterable[Link]) -> list[set[str]]:
        """The connected ones."""
        graph: nx.Graph[str] = nx.empty_graph([node.names[0] for node in self.nodes])
        graph.add_edges_from((link.a, link.b) for link in links)
        return list(nx.connected_components(graph))

    def _nodes_by_name(self) -> dict[str, Entry]:
        nodes: dict[str, Entry] = {}
        for entry in self.nodes:
            if nodes.setdefault(entry.names[0], entry) is not entry:
                with located(self.source, entry.line):
                    raise InputError(f"two nodes are called {quoted(entry.names[0])}")
        if not nodes:
            raise InputError(f"{self.source}: the network has no nodes")
        return nodes


def _delay_ms(link: Entry, nodes: Mapping[str, Entry], tally: dict[str, int]) -> float:
    if (delay := link.get("delayms", "delay", "latencyms", "latency")) is not None:
        return parse_number(delay, "delay_ms", DELAY_UNITS)
    km = _distance_km(link, nodes)
    tally["default" if km is None else "distance"] += 1
    return DEFAULT_DELAY_MS if km is None else round(km / _KM_PER_MS, 6)


def _capacity_mbps(link: Entry) -> float:
    capacity = link.get("capacitymbps", "bandwidthmbps", "bw")
    if capacity is None and (bits_per_s := link.get("linkspeedraw")):  # the Topology Zoo's
        return parse_number(bits_per_s, "LinkSpeedRaw") / 1e6 or math.inf
    if capacity is None or capacity.casefold() in ("inf", "infinity"):
        return math.inf
    return parse_number(capacity, "capacity_mbps", CAPACITY_UNITS)


def _distance_km(link: Entry, nodes: Mapping[str, Entry]) -> float | None:
    if (distance := link.get("distancekm")) is not None:
        return parse_number(distance, "distance_km", {"km": 1})
    ends = []
    for name in link.names:
        place = nodes[name].get("latitude", "lat"), nodes[name].get("longitude", "lon")
        if place[0] is None or place[1] is None:
            return None
        # No degree has thousands, so a comma is a decimal mark.
        degrees = [parse_number(str(a).replace(",", "."), "coordinate") for a in place]
        if abs(degrees[0]) > 90 or abs(degrees[1]) > 360:
            return None  # It is a place in a drawing.
        ends.append(list(map(math.radians, degrees)))
    (lat_a, lon_a), (lat_b, lon_b) = ends
    cosine = math.sin(lat_a) * math.sin(lat_b)
    cosine += math.cos(lat_a) * math.cos(lat_b) * math.cos(lon_a - lon_b)
    return _EARTH_RADIUS_KM * math.acos(max(-1.0, min(1.0, cosine)))
