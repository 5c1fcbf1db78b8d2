"""Finding the delay and the capacity of a link among its attributes.

Files give these figures many names and units. A link's delay is taken from the first of these that
it has: a stated delay, half of a stated round trip, a stated distance, or the coordinates of its
two ends. A link that has none of them gets a default. Each such choice is reported to the user in a
note.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import filterfalse

from forecache.errors import InputError, quoted, unknown
from forecache.formats.network.entry import Entry
from forecache.formats.network.places import great_circle_km, location_of
from forecache.formats.reading import counted
from forecache.formats.tables.headings import heading
from forecache.formats.tables.numbers import parse_number

DEFAULT_DELAY_MS = 2.0
_KM_PER_MS = 200  # the speed of light in optical fibre
_UNIT = re.compile(r"[^\W\d][^\d\s]*$")
_BYTES = re.compile(r"B(?:ps|/s)$")  # as in 10MBps, and not in 10Mbps
_IDENTIFIER = re.compile(r"^(a|b|source|target|key)$|id$|port|label|loss|jitter|queue|link")
# An attribute with such a name may hold a figure, so the user is told if it goes unused.
_LOOK_ALIKE = re.compile(
    r"delay|latenc|rtt|ping|ms$|time$|capacit|bandw|bw|speed|rate|weight|cost|metric|dist|length"
    r"|^(loss|jitter|queue)$"
)
# These attributes of a link are used, though they are not among the figures that this module finds.
_READ_ELSEWHERE = {"porta", "portb", "losspercent", "jitterms", "maxqueuesize", "measuredelay"}


@dataclass(frozen=True)
class Quantity:
    """A figure that a link may have, with the units and attribute names that files use for it."""

    name: str
    """The figure's name with its usual unit, such as `delay_ms`."""
    units: Mapping[str, float]
    """The factor that converts each unit to the usual one."""
    attributes: Mapping[str, str | None]
    """The attributes that may hold the figure, in order of preference.

    Each maps to the unit of a number that is written without one. Where files disagree about
    that unit it maps to None, and such a number is not used.
    """


_TYPICAL = ("avg", "average", "mean", "median", "p50")


def _timed(*words: str) -> dict[str, str | None]:
    """Return the spellings of a time, such as `rtt`, `avg_rtt` and `RTT (us)`, with their units."""
    endings = {"ms": "ms", "": "ms", "msec": "ms", "us": "us", "\u03bcs": "us", "s": "s"}
    endings |= {"milliseconds": "ms", "microseconds": "us", "sec": "s", "seconds": "s"}
    return {
        spelling + ending: unit
        for statistic in ("", *_TYPICAL, "min")
        for word in words
        for spelling in (statistic + word, word + statistic)
        for ending, unit in endings.items()
        if spelling and spelling + ending not in ("pings", "means", "mins")
    }


DELAY = Quantity(
    "delay_ms",
    {"ps": 1e-9, "ns": 1e-6, "\u03bcs": 1e-3}
    | dict.fromkeys(("us", "usec", "usecs"), 1e-3)
    | dict.fromkeys(("ms", "msec", "msecs"), 1)
    | dict.fromkeys(("s", "sec", "secs"), 1e3),
    _timed(
        "delay", "latency", "linkdelay", "linklatency", "propagationdelay", "onewaydelay", "owd"
    ),
)
# The empty word lets a bare `avg` or `min` match, as in the output of ping.
ROUND_TRIP = Quantity(
    "round trip",
    DELAY.units,
    _timed("rtt", "roundtrip", "roundtriptime", "roundtripdelay", "roundtriplatency", "ping", ""),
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
DISTANCE = Quantity(
    "distance_km",
    {"km": 1, "m": 1e-3, "mi": 1.609344, "miles": 1.609344},
    {
        word + unit: unit
        for unit in ("km", "miles", "mi")
        for word in ("distance", "length", "dist", "")
    },
)
QUANTITIES = {"delay": DELAY, "rtt": ROUND_TRIP, "capacity": CAPACITY, "distance": DISTANCE}

# The attributes to which a format's own unit applies, since their names state none.
_WITHOUT_UNIT = {"delay": ["delay"], "capacity": ["capacity", "bandwidth"], "distance": ["length"]}


def unit_of(text: str, quantity: Quantity) -> str | None:
    """Return the unit at the end of the text, as a key of `quantity.units`, or None."""
    match = _UNIT.search(_BYTES.sub("byte/s", text[-20:]))
    unit = match[0].casefold() if match else ""
    return unit if unit in quantity.units else None


def figures_in_label(text: str) -> dict[str, str]:
    """Return the figures in a link's label, by name. `10 ms, 1 Gbps` has a delay and a capacity."""
    figures = re.findall(r"\d[\d.]* ?[^\W\d][\w/]*", text[:200].replace("\\n", ", "))
    kinds = {which: kind for which, kind in QUANTITIES.items() if which != "rtt"}
    return {which: each for each in figures for which in kinds if unit_of(each, kinds[which])}


def round_trip_among(headings: Sequence[str]) -> str | None:
    """Return the heading of a table's round trips, or None if its delays come from elsewhere."""
    by_spelling = {heading(title): title for title in headings}
    if by_spelling.keys() & DELAY.attributes.keys():
        return None
    return next((by_spelling[key] for key in ROUND_TRIP.attributes if key in by_spelling), None)


def is_measurement(cell: str) -> bool:
    """Say whether a cell has a round trip. Tools write 0, -1 or a word where a ping was lost."""
    return bool(re.match(r"<?[\d.,]*[1-9]", cell))


class LinkFigures:
    """A reader of the delays and capacities in one file, which remembers what it assumed."""

    def __init__(
        self, nodes: Mapping[str, Entry], units: Mapping[str, str], chosen: Mapping[str, str]
    ) -> None:
        """Prepare to read the links between `nodes`.

        `units` gives the format's unit for each figure that is written as a bare number. `chosen`
        gives the attribute that the user named for a figure with --attribute.
        """
        self._location = cache(lambda name: location_of(nodes[name]))
        self._chosen: dict[str, str] = {}  # the user's attributes, by their plain spelling
        self._attributes = {
            which: dict(quantity.attributes) for which, quantity in QUANTITIES.items()
        }
        for which, unit in units.items():
            self._attributes[which] |= dict.fromkeys(_WITHOUT_UNIT[which], unit)
        for which, choice in chosen.items():
            self._choose(which, choice)
        for which, other in ("delay", "rtt"), ("rtt", "delay"):
            if which in chosen and other not in chosen:
                self._attributes[other] = {}
        self._ranks = {
            which: {spelling: rank for rank, spelling in enumerate(attributes)}
            for which, attributes in self._attributes.items()
        }
        self._used: dict[tuple[str, str], str | None] = {}  # the unit assumed, by figure and key
        self._seen: dict[str, str] = {}  # every attribute of any link, by its plain spelling
        self._without_delay = Counter[str]()
        self._numbers: set[str] = set()  # the numeric attributes of links that got the default

    def _choose(self, which: str, choice: str) -> None:
        """Read the figure `which` only from the user's choice, given as NAME or NAME:UNIT."""
        if which not in QUANTITIES:
            raise InputError(f"--attribute: {unknown('figure', which, QUANTITIES)}")
        key, colon, unit = choice.rpartition(":")
        usual = {"capacity": "Mbit/s", "distance": "km"}.get(which, "ms")
        if not colon:
            key = choice
            unit = self._attributes[which].get(heading(choice)) or usual
        elif not unit_of(unit, QUANTITIES[which]):
            raise InputError(f"--attribute: {quoted(unit)} is no unit of {which}; try {usual}")
        self._attributes[which] = {heading(key): unit}
        if key != "none":
            self._chosen[heading(key)] = key

    def delay_ms(self, link: Entry) -> float:
        """Return a link's one-way delay: as stated, or from its length, or else the default."""
        self._seen |= {spelling: key for spelling, (key, _) in link.stated.items()}
        if (delay_ms := self._read(link, "delay")) is not None:
            return delay_ms
        if (round_trip_ms := self._read(link, "rtt")) is not None:
            return round_trip_ms / 2
        if (km := self._read(link, "distance")) is None:
            a, b = map(self._location, link.names)
            km = great_circle_km(a, b) if a and b else None
        if km is None:
            numbers = (key for key, (_, text) in link.stated.items() if text[0].isdecimal())
            self._numbers.update(filterfalse(_IDENTIFIER.search, numbers))
        self._without_delay["default" if km is None else "distance"] += 1
        return DEFAULT_DELAY_MS if km is None else round(km / _KM_PER_MS, 6)

    def states_delay(self, link: Entry) -> bool:
        """Return whether the file gives a link's delay, so that `delay_ms` need not guess it."""
        return self._read(link, "delay") is not None or self.is_measured(link)

    def is_measured(self, link: Entry) -> bool:
        """Return whether a link's delay comes from a round trip."""
        return self._read(link, "delay") is None and self._read(link, "rtt") is not None

    def capacity_mbps(self, link: Entry) -> float:
        """Return a link's capacity, which is infinite if the file does not state it."""
        capacity_mbps = self._read(link, "capacity")
        # The Topology Zoo writes a speed of 0 where it does not know the speed.
        is_unknown = capacity_mbps == 0 and link.get("linkspeedraw")
        return math.inf if capacity_mbps is None or is_unknown else capacity_mbps

    def _read(self, link: Entry, which: str) -> float | None:
        """Return the figure `which` from the best attribute that states it, or None."""
        quantity = QUANTITIES[which]
        ranks = self._ranks[which]
        for spelling in sorted(link.stated.keys() & ranks.keys(), key=ranks.__getitem__):
            bare_unit = self._attributes[which][spelling]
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
        """Yield a sentence for each assumption. Call this after every link has been read.

        Raises InputError if no link had an attribute that the user chose.
        """
        for spelling in self._chosen.keys() - self._seen.keys():
            cause = unknown("attribute", self._chosen[spelling], list(self._seen.values()))
            raise InputError(f"--attribute: the links of the file have {cause}")
        if taken := [
            _source_of(which, key, unit)
            for (which, key), unit in self._used.items()
            if key != QUANTITIES[which].name
        ]:
            yield f"links have their {'; '.join(taken)}"
        used = {heading(key) for _, key in self._used} | _READ_ELSEWHERE
        used |= {"linkspeed", "linkspeedunits"} if "linkspeedraw" in used else set()
        unused = [
            key
            for spelling, key in self._seen.items()
            if spelling not in used and (_LOOK_ALIKE.search(spelling) or spelling in self._numbers)
        ]
        if unused:
            yield (
                f"did not use the links' {', '.join(map(quoted, unused[:20]))} "
                "(--attribute delay=NAME:ms, rtt=NAME:ms or capacity=NAME:Mbps takes one)"
            )
        for kind, what in (
            ("distance", f"had no delay: taken from distance, at {_KM_PER_MS} km per ms"),
            ("default", f"had no delay or distance: set to {DEFAULT_DELAY_MS:g} ms"),
        ):
            if count := self._without_delay[kind]:
                yield f"{counted(count, 'link')} {what}"


def _source_of(which: str, key: str, unit: str | None) -> str:
    """Say in words which attribute gave a figure, and what was assumed about it."""
    taken = f"{quoted(key)}, taken as {unit}" if unit else quoted(key)
    if which == "rtt":
        return f"delay from half of {taken} (--attribute delay={key} takes it as one way)"
    if which == "delay" and "latency" in key.casefold():
        return f"delay from {taken} (if it is a round trip, give --attribute rtt={key})"
    return f"{which} from {taken}"


def read_loss_percent(link: Entry) -> float:
    """Return the percentage of packets that a link loses."""
    return parse_number(link.get("losspercent") or "0", "loss_percent", {"%": 1})


def read_jitter_ms(link: Entry) -> float:
    """Return a link's jitter, which may be written with any unit of delay."""
    return round(parse_number(link.get("jitterms") or "0", "jitter_ms", DELAY.units), 9)
