"""A link's delay and capacity, from whichever attributes a file has, and a record of the choice."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from forecache.errors import InputError, quoted, unknown
from forecache.formats.network.entry import Entry
from forecache.formats.reading import counted
from forecache.formats.tables.headings import heading
from forecache.formats.tables.numbers import parse_number

DEFAULT_DELAY_MS = 2.0
_KM_PER_MS = 200  # light in fibre
_EARTH_RADIUS_KM = 6371
_UNIT = re.compile(r"[^\W\d][^\d\s]*$")
_BYTES = re.compile(r"B(?:ps|/s)$")  # as in 10MBps, and not in 10Mbps
_LOOK_ALIKE = re.compile(
    r"delay|latenc|rtt|capacit|bandw|bw|speed|rate|weight|cost|metric|dist|length"
)


@dataclass(frozen=True)
class Quantity:
    name: str
    units: Mapping[str, float]
    # The attributes that it goes by, the best first, each with the unit of a bare number. Where
    # files disagree on that unit it is None, and only a value that has a unit is taken.
    attributes: Mapping[str, str | None]


DELAY = Quantity(
    "delay_ms",
    {"ps": 1e-9, "ns": 1e-6, "\u03bcs": 1e-3}
    | dict.fromkeys(("us", "usec", "usecs"), 1e-3)
    | dict.fromkeys(("ms", "msec", "msecs"), 1)
    | dict.fromkeys(("s", "sec", "secs"), 1e3),
    dict.fromkeys(("delayms", "delay", "latencyms", "latency", "linkdelay", "linklatency"), "ms")
    | {"propagationdelay": "ms", "delayus": "us", "latencyus": "us", "delays": "s"},
)
CAPACITY = Quantity(
    "capacity_mbps",
    {
        f"{prefix}{suffix}": bits * base**power / 1e6
        for power, letter in enumerate(("", "k", "m", "g", "t"))
        for prefix, base in ((letter, 1000), (letter and f"{letter}i", 1024))
        for suffix, bits in {"bps": 1, "b/s": 1, "bit/s": 1, "bit": 1, "byte/s": 8}.items()
    },
    dict.fromkeys(("capacitymbps", "bandwidthmbps", "bw"), "Mbit/s")
    | dict.fromkeys(("capacitygbps", "bandwidthgbps"), "Gbit/s")
    | dict.fromkeys(("capacitybps", "bandwidthbps", "linkspeedraw"), "bit/s")
    | dict.fromkeys(("bandwidth", "capacity", "datarate", "speed")),
)
DISTANCE = Quantity("distance_km", {"km": 1, "m": 1e-3}, {"distancekm": "km", "lengthkm": "km"})
QUANTITIES = {"delay": DELAY, "capacity": CAPACITY, "distance": DISTANCE}

_WITHOUT_UNIT = {"delay": ["delay"], "capacity": ["capacity", "bandwidth"], "distance": ["length"]}


def unit_of(text: str, quantity: Quantity) -> str | None:
    """The unit that the text ends with, as a key of the quantity's units."""
    match = _UNIT.search(_BYTES.sub("byte/s", text[-20:]))
    unit = match[0].casefold() if match else ""
    return unit if unit in quantity.units else None


class LinkFigures:
    def __init__(
        self, nodes: Mapping[str, Entry], units: Mapping[str, str], chosen: Mapping[str, str]
    ) -> None:
        """`units` has the format's own for bare numbers, and `chosen` the user's attributes."""
        self._nodes, self._chosen = nodes, dict[str, str]()
        self._attributes = {
            which: dict(quantity.attributes) for which, quantity in QUANTITIES.items()
        }
        for which, unit in units.items():
            self._attributes[which] |= dict.fromkeys(_WITHOUT_UNIT[which], unit)
        for which, choice in chosen.items():
            self._choose(which, choice)
        self._used: dict[tuple[str, str], str | None] = {}  # the unit assumed, by figure and key
        self._seen: dict[str, str] = {}
        self._without_delay = Counter[str]()

    def _choose(self, which: str, choice: str) -> None:
        if which not in QUANTITIES:
            raise InputError(f"--attribute: {unknown('figure', which, QUANTITIES)}")
        key, colon, unit = choice.rpartition(":")
        usual = {"delay": "ms", "capacity": "Mbit/s", "distance": "km"}[which]
        if not colon:
            key, unit = choice, self._attributes[which].get(heading(choice)) or usual
        elif not unit_of(unit, QUANTITIES[which]):
            raise InputError(f"--attribute: {quoted(unit)} is no unit of {which}, as {usual} is")
        self._attributes[which] = {heading(key): unit}
        if key != "none":
            self._chosen[heading(key)] = key

    def delay_ms(self, link: Entry) -> float:
        self._seen |= {spelling: key for spelling, (key, _) in link.stated.items()}
        if (delay_ms := self._read(link, "delay")) is not None:
            return delay_ms
        if (km := self._read(link, "distance")) is None:
            km = _great_circle_km(*(self._nodes[name] for name in link.names))
        self._without_delay["default" if km is None else "distance"] += 1
        return DEFAULT_DELAY_MS if km is None else round(km / _KM_PER_MS, 6)

    def capacity_mbps(self, link: Entry) -> float:
        capacity_mbps = self._read(link, "capacity")
        is_unknown = capacity_mbps == 0 and link.get("linkspeedraw")  # in the Topology Zoo
        return math.inf if capacity_mbps is None or is_unknown else capacity_mbps

    def _read(self, link: Entry, which: str) -> float | None:
        quantity = QUANTITIES[which]
        for spelling, bare_unit in self._attributes[which].items():
            if spelling not in link.stated:
                continue
            key, text = link.stated[spelling]
            if text.casefold() in ("inf", "infinity") and quantity is CAPACITY:
                return math.inf
            own_unit = unit_of(text, quantity)
            if unit := own_unit or (bare_unit and unit_of(bare_unit, quantity)):
                self._used[which, key] = None if own_unit else bare_unit
                number = text[:-20] + _UNIT.sub("", text[-20:]) if own_unit else text
                return parse_number(number, quantity.name) * quantity.units[unit]
        return None

    def remarks(self) -> Iterator[str]:
        """When every link has been read. Raises InputError if none had a chosen attribute."""
        for spelling in self._chosen.keys() - self._seen.keys():
            cause = unknown("attribute", self._chosen[spelling], list(self._seen.values()))
            raise InputError(f"--attribute: its links have {cause}")
        if taken := [
            f"{which} from {quoted(key)}" + (f", taken as {unit}" if unit else "")
            for (which, key), unit in self._used.items()
            if key != QUANTITIES[which].name
        ]:
            yield f"links have their {'; '.join(taken)}"
        used = {heading(key) for _, key in self._used}
        used |= {"linkspeed", "linkspeedunits"} if "linkspeedraw" in used else set()
        if unused := [k for s, k in self._seen.items() if s not in used and _LOOK_ALIKE.search(s)]:
            yield (
                f"did not use the links' {', '.join(map(quoted, unused[:20]))} "
                "(--attribute delay=NAME:ms or capacity=NAME:Mbps takes one)"
            )
        for kind, what in (
            ("distance", f"had no delay: taken from distance, at {_KM_PER_MS} km per ms"),
            ("default", f"had no delay or distance: set to {DEFAULT_DELAY_MS:g} ms"),
        ):
            if count := self._without_delay[kind]:
                yield f"{counted(count, 'link')} {what}"


def _great_circle_km(a: Entry, b: Entry) -> float | None:
    ends = []
    for node in a, b:
        place = node.get("latitude", "lat"), node.get("longitude", "lon")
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
