"""Lists of sites with their coordinates: a table, a list in YAML or JSON, or GeoJSON.

Such a list has no links. `Topology.meshed` later joins every pair of its sites.
"""

import re
from collections.abc import Iterator, Sequence

from forecache.errors import InputError, quoted
from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import table_rows, unexpected
from forecache.formats.network.places import location_of
from forecache.formats.network.topology import Topology
from forecache.formats.reading import located
from forecache.formats.tables.headings import heading
from forecache.formats.text.plain_yaml import Value

Record = tuple[int, dict[str, str]]
"""The line on which a site stands, and its values by their headings."""

_OF_A_PLACE = r"(site|geo|gps|location|coordinates|coords|position)?"
# For each attribute of a site, a pattern for its headings in lower case and without punctuation.
_HEADINGS = {
    "latitude": _OF_A_PLACE + r"(lat|latitud(e|ine)?|breite(ngrad)?)(deg(rees)?|dd|n)?",
    "longitude": _OF_A_PLACE + r"(lon|lng|long|longitud(e|ine)?|länge(ngrad)?)(deg(rees)?|dd|e)?",
    "pair": r"(geo|gps)?(coord(inate)?s?|position|loc(ation)?|gps|lat(itude)?l(on|ng|ong(itude)?))",
    "cache": r"cache(size|capacity)?(objects|[kmgt]i?b)?",
    "role": r"role",
    "prefix": r"prefix",
    "label": r"label|city|town|metro|(site|display|full)?name",
}
_NAMES = (
    r"(site|pop|node|router|colo|dc|datacent(er|re))(id|code)?",
    r"(site|pop|node|router|host|server)?name",
    r"code|iata|id",
    r"region|location|city",
    r".*",
)
_PAIR = re.compile(r"[(\[]?([^,;]*\d[^,;]*?)(?: *[,;] *| +(?=[+-]?\d+\.))([^,;]*\d[^,;\])]*)[)\]]?")


def _header_at(rows: Sequence[tuple[int, list[str]]]) -> int | None:
    """Return the index of the first row that has headings for coordinates, or None."""
    for at, (_, cells) in enumerate(rows[:10]):
        below = dict(zip(cells, rows[at + 1][1], strict=False)) if rows[at + 1 :] else {}
        if {"latitude", "longitude"} <= _attributes(below).keys():
            return at
    return None


def _is_bare_list(rows: Sequence[tuple[int, list[str]]]) -> bool:
    """Say whether every row is a name and two numbers with decimals."""
    shape = re.compile(r"[^\W\d].*(\n-?\d{1,3}[.,]\d+){2}")
    return bool(rows) and all(shape.fullmatch("\n".join(cells)) for _, cells in rows)


def is_site_table(head: str) -> bool:
    rows = table_rows(head, limit=200)
    return _header_at(rows) is not None or _is_bare_list(rows)


def parse_site_table(document: str, source: str) -> Topology:
    """Read a table that has a site in each row. With no header, the latitude comes first."""
    rows = table_rows(document)
    above = _header_at(rows)
    if above is None and not _is_bare_list(rows):
        raise InputError(f"{source}: no header has the columns latitude and longitude")
    headings = ["name", "latitude", "longitude"] if above is None else rows[above][1]
    records = []
    for number, cells in rows if above is None else rows[above + 1 :]:
        if any(cells[len(headings) :]):
            raise unexpected(source, number, ",".join(cells), f"{len(headings)} fields at most")
        if cells != headings:
            records.append((number, dict(zip(headings, cells, strict=False))))
    topology = topology_of(records, source)
    if above is None:
        topology.remarks.append("it has no header, so each row is taken as name,latitude,longitude")
    return topology


def records_in(value: Value) -> list[Record]:
    """Return the sites in a YAML or JSON value: a list of them, or a mapping from their names."""
    content = value.content
    if isinstance(content, list):
        return [(item.line, dict(_flat(item, ""))) for item in content]
    if isinstance(content, str):
        return []
    collections = [item for item in content.values() if not isinstance(item.content, str)]
    if "features" in content:  # GeoJSON
        return records_in(content["features"])
    if len(collections) == 1 and len(inner := records_in(collections[0])) > 1:
        return inner
    return [(item.line, dict(_flat(item, "")) | {"site": key}) for key, item in content.items()]


def have_places(records: Sequence[Record]) -> bool:
    return any("latitude" in _attributes(values) for _, values in records)


def _flat(value: Value, key: str) -> Iterator[tuple[str, str]]:
    """Yield the scalars in a value by their innermost keys. A pair of numbers is joined."""
    content = value.content
    if isinstance(content, dict):
        is_geometry = "coordinates" in content and "type" in content
        for name, item in content.items():
            if is_geometry and isinstance(item.content, list):  # GeoJSON has the longitude first.
                yield from zip(("longitude", "latitude"), map(_text, item.content), strict=False)
            else:
                yield from _flat(item, name)
    elif isinstance(content, list):
        yield key or "coordinates", ", ".join(map(_text, content))
    else:
        yield key or "coordinates", content


def _text(value: Value) -> str:
    return value.content if isinstance(value.content, str) else ""


def _attributes(values: dict[str, str]) -> dict[str, str]:
    """Return those of a site's values that a node can have, under the node's own keys."""
    found: dict[str, str] = {}
    for title, text in values.items():
        key = _key_of(title)
        if key == "cache" and text:
            found[key] = _cache_size(title, text, values)
        elif key and key != "pair" and (key != "prefix" or text.startswith("/")):
            found.setdefault(key, text)
    pairs = (_PAIR.fullmatch(text[:100]) for k, text in values.items() if _key_of(k) == "pair")
    if "latitude" not in found and (pair := next(filter(None, pairs), None)):
        found |= {"latitude": pair[1], "longitude": pair[2]}
    return found


def _key_of(title: str) -> str | None:
    return next((k for k, mark in _HEADINGS.items() if re.fullmatch(mark, heading(title))), None)


def _cache_size(title: str, text: str, values: dict[str, str]) -> str:
    """Return a cache's size with its heading's unit, and without separators of thousands.

    The site's latitude shows whether a comma is the decimal mark.
    """
    unit = re.search("[kmgt]i?b$", heading(title))
    has_commas = any("," in cell for k, cell in values.items() if _key_of(k) == "latitude")
    separators = (
        r"\W" if not unit and text[-1].isdecimal() else r"[.\s]" if has_commas else r"[,\s]"
    )
    plain = re.sub(rf"(?<=\d){separators}(?=\d{{3}}\b)", "", text).replace(",", ".")
    return plain + unit[0] if unit and text[-1].isdecimal() else plain


def _name_column(records: Sequence[Record]) -> str | None:
    """Return the likeliest heading under which every site has a different name."""
    titles = dict.fromkeys(title for _, values in records for title in values)
    has_latitudes = "latitude" in map(_key_of, titles)  # If so, `location` is only a name.
    allowed = (None, "label", "pair") if has_latitudes else (None, "label")
    known = [title for title in titles if _key_of(title) in allowed]
    ranked = [title for mark in _NAMES for title in known if re.fullmatch(mark, heading(title))]

    def is_unique(title: str) -> bool:
        return len({values.get(title) for _, values in records} - {None, ""}) == len(records)

    # A column that is plainly for names is used even with a repeat, which is then an error.
    is_plain = bool(ranked) and re.fullmatch(_NAMES[0], heading(ranked[0]))
    return ranked[0] if is_plain else next(filter(is_unique, ranked), next(iter(ranked), None))


def topology_of(records: Sequence[Record], source: str) -> Topology:
    """Return the sites as nodes. Raises InputError if one has no name, or no place on the Earth."""
    column = _name_column(records)
    nodes = []
    for at, (line, values) in enumerate(records, start=1):
        name = str(at) if column is None else values.get(column, "").strip()
        others = {title: text for title, text in values.items() if title != column}
        nodes.append(Entry((name,), _attributes(others), line))
        with located(source, line):
            if not name:
                raise InputError(f"this site has no {quoted(column or 'name')}")
            if location_of(nodes[-1]) is None:
                raise InputError(
                    f"the site {quoted(name)} needs a latitude from -90 to 90, and a longitude"
                )
    remarks = [f"sites are named by {quoted(column)}" if column else "sites are numbered from 1"]
    return Topology(source, nodes, [], remarks=remarks).with_known_roles()
