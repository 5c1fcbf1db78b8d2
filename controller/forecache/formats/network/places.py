"""The places of nodes on the Earth, and the distances between them."""

import math
import re
from unicodedata import normalize

from forecache.errors import InputError, quoted
from forecache.formats.network.entry import Entry

Location = tuple[float, float]
"""A latitude and a longitude, in degrees north and east."""

_EARTH_RADIUS_KM = 6371
_SIGNS = str.maketrans("\u2212\u2013\u00ba", "-- ")  # as word processors write - and degrees
_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[+-]?\d+)?|[.,]\d+)"
_ANGLE = re.compile(
    rf"([+nsew-]?) ?{_NUMBER}(?:[^\w.,]+{_NUMBER})?(?:[^\w.,]+{_NUMBER})?[^\w.,-]*([nsew-]?)"
)


def degrees(text: str) -> float:
    """Read an angle such as `-0.13`, `4,9`, `77.04 W` or `52°22'N`. Raises InputError."""
    plain = text[:60].translate(_SIGNS)
    match = _ANGLE.fullmatch(normalize("NFKC", plain).casefold())
    if not match:
        raise InputError(f"the coordinate {quoted(text)} is not a number")
    sign, *numbers, hemisphere = match.groups("")
    # Degrees never reach a thousand, so a comma can only be a decimal mark.
    angle: float = sum(float(n.replace(",", ".") or 0) / 60**at for at, n in enumerate(numbers))
    return -angle if {sign, hemisphere} & set("-sw") else angle


def location_of(node: Entry) -> Location | None:
    """Return a node's place, or None if it has no coordinates that could be on the Earth."""
    latitude = node.get("latitude", "lat")
    longitude = node.get("longitude", "lon", "lng", "long")
    if latitude is None or longitude is None:
        return None
    north, east = degrees(latitude), degrees(longitude)
    # Larger numbers are positions in a drawing.
    return (north, east) if abs(north) <= 90 and abs(east) <= 360 else None


def great_circle_km(a: Location, b: Location) -> float:
    lat_a, lon_a, lat_b, lon_b = map(math.radians, (*a, *b))
    cosine = math.sin(lat_a) * math.sin(lat_b)
    cosine += math.cos(lat_a) * math.cos(lat_b) * math.cos(lon_a - lon_b)
    return _EARTH_RADIUS_KM * math.acos(max(-1.0, min(1.0, cosine)))
