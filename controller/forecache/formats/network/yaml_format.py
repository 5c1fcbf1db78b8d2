"""The parser and the writer of Forecache's own network format, which is YAML."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

import yaml

from forecache.errors import InputError, unknown
from forecache.formats.network import sites
from forecache.formats.network.edge_list import has_header, parse_edge_list
from forecache.formats.network.entry import Entry
from forecache.formats.network.matrix import is_matrix, parse_matrix
from forecache.formats.network.origin_rules import NO_PARAMETERS, RULE_KEYS, origin_attributes
from forecache.formats.network.topology import Topology
from forecache.formats.reading import located
from forecache.formats.text.plain_yaml import Value, parse_yaml
from forecache.model import Network, Role
from forecache_proto.urls import OriginUrl

_NODE_KEYS = (
    "name",
    "role",
    "cache",
    "prefix",
    "label",
    "latitude",
    "longitude",
    "service_rate_per_s",
    "transit",
    "url",
    *RULE_KEYS,
    "datapath_id",
    "agent_port",
)
_LINK_KEYS = (
    "a",
    "b",
    "delay_ms",
    "capacity_mbps",
    "distance_km",
    "bypass",
    "port_a",
    "port_b",
    "loss_percent",
    "jitter_ms",
    "max_queue_size",
    "measure_delay",
    "rtt_ms",
)
# These describe a node to people, and are not used.
_DESCRIPTIONS = "city", "country", "region", "provider", "description", "comment"
_LEFT_OUT_IF_OFF = "bypass", "loss_percent", "jitter_ms", "measure_delay"
_SPELLINGS = {
    "id": "name",
    "source": "a",
    "from": "a",
    "target": "b",
    "to": "b",
    "delay": "delay_ms",
    "rtt": "rtt_ms",
    "lat": "latitude",
    "lon": "longitude",
    "lng": "longitude",
    "long": "longitude",
    "dpid": "datapath_id",
    "loss": "loss_percent",
    "jitter": "jitter_ms",
}


def parse_network_yaml(document: str, source: str) -> Topology:
    """Read the sections `nodes` and `links`. A section whose key starts with `x-` is ignored.

    A document that has neither is read as a list of sites or of round trips, with any keys.
    """
    root = parse_yaml(document, source)
    sections = root.content
    if isinstance(sections, str):
        raise InputError(f"{source}: expected the keys nodes and links")
    if isinstance(sections, list) or sections.keys().isdisjoint(("nodes", "links")):
        return _from_records(sites.records_in(root), source)
    if "sites" in sections and "nodes" not in sections:
        topology = sites.topology_of(sites.records_in(sections["sites"]), source)
        items = _items(sections["links"], source)
        return replace(topology, links=[_entry(x, {}, _LINK_KEYS, 2, source) for x in items])
    for key, value in sections.items():
        if key not in ("nodes", "links") and not key.startswith("x-"):
            raise InputError(f"{source}:{value.line}: {unknown('key', key, ('nodes', 'links'))}")
    nodes, links = (sections.get(key, Value("", 1)) for key in ("nodes", "links"))
    if isinstance(nodes.content, dict):
        named = [({"name": name}, value) for name, value in nodes.content.items()]
    else:
        named = [({}, item) for item in _items(nodes, source)]
    return Topology(
        source,
        [_entry(value, given, _NODE_KEYS, 1, source) for given, value in named],
        [_entry(item, {}, _LINK_KEYS, 2, source) for item in _items(links, source)],
    )


def _from_records(records: Sequence[sites.Record], source: str) -> Topology:
    """Read records as sites if they have places, or else as the table that they amount to."""
    if not sites.have_places(records):
        # A mapping's keys come under `site`, and so become the first column of a matrix.
        headings = dict.fromkeys(key for _, values in records for key in values)
        text = io.StringIO()
        table = csv.DictWriter(text, sorted(headings, key="site".__ne__), lineterminator="\n")
        table.writeheader()
        table.writerows(values for _, values in records)
        if has_header(text.getvalue()):
            return parse_edge_list(text.getvalue(), source)
        if is_matrix(text.getvalue()):
            return parse_matrix(text.getvalue(), source)
    return sites.topology_of(records, source)


def _items(value: Value, source: str) -> list[Value]:
    if value.content and not isinstance(value.content, list):
        raise InputError(f"{source}:{value.line}: expected a list, with a dash before each item")
    return value.content if isinstance(value.content, list) else []


def _entry(
    value: Value, given: dict[str, str], keys: Sequence[str], names: int, source: str
) -> Entry:
    """Return the node or link that a YAML value describes.

    The value is a mapping, or a list whose items follow the order of `keys`. The first `names` of
    the keys are required, and give the entry's names. `given` has fields that are already known.
    """
    content = value.content
    keys_left = [key for key in keys if key not in given]
    if not isinstance(content, dict):
        items = (
            content if isinstance(content, list) else [value] * (content not in ("", "~", "null"))
        )
        if len(items) > len(keys_left):
            raise InputError(
                f"{source}:{value.line}: too many values; they are {', '.join(keys_left)}"
            )
        content = dict(zip(keys_left, items, strict=False))
    fields = dict(given)
    for spelt, item in content.items():
        if spelt.lower() in _DESCRIPTIONS and keys is _NODE_KEYS:
            continue
        if (key := _SPELLINGS.get(spelt.lower(), spelt.lower())) not in keys:
            raise InputError(f"{source}:{item.line}: {unknown('key', spelt, keys)}")
        fields[key] = _text(key, item, source)
    if absent := [key for key in keys[:names] if not fields.get(key)]:
        raise InputError(f'{source}:{value.line}: "{absent[0]}" is missing')
    if fields.get("url"):
        with located(source, value.line):
            _check_url(fields)
    elif rules := [key for key in RULE_KEYS if key in fields]:
        raise InputError(f"{source}:{value.line}: only an origin with a url can have {rules[0]}")
    return Entry(tuple(fields[key] for key in keys[:names]), fields, value.line)


def _text(key: str, value: Value, source: str) -> str:
    """Return an attribute's value as text. A list under `hosts` or `query` is joined by commas."""
    if isinstance(value.content, list) and key in ("hosts", "query"):
        words = ", ".join(_text(f"each item of {key}", item, source) for item in value.content)
        return words or (NO_PARAMETERS if key == "query" else "")
    if not isinstance(value.content, str):
        raise InputError(f"{source}:{value.line}: {key} must be a single value")
    return value.content.strip()


def _check_url(fields: Mapping[str, str]) -> None:
    if not fields.get("prefix"):
        raise InputError("only an origin, which has a prefix, can have a url")
    try:
        OriginUrl.parse(fields["url"])
    except ValueError as error:
        raise InputError(str(error)) from None


def to_yaml(network: Network) -> str:
    """Write a network as YAML that reads back unchanged."""
    nodes = [
        {
            "name": node.name,
            "role": str(node.role),
            "cache": (str(node.cache) if node.cache.in_bytes else node.cache.amount)
            if node.role == Role.ROUTER
            else None,
            **origin_attributes(node),
            "label": node.label,
            **dict(zip(("latitude", "longitude"), node.location or (), strict=False)),
            "service_rate_per_s": node.service_rate_per_s,
            "transit": None if node.transit else False,
            "datapath_id": node.datapath_id and hex(node.datapath_id),
            "agent_port": node.agent_port,
        }
        for node in network.nodes
    ]
    links = [
        asdict(link) | {key: getattr(link, key) or None for key in _LEFT_OUT_IF_OFF}
        for link in network.links
    ]
    sections = {"nodes": list(map(_stated, nodes)), "links": list(map(_stated, links))}
    return yaml.safe_dump(
        sections, sort_keys=False, allow_unicode=True, default_flow_style=None, width=1 << 20
    )


def _stated(fields: Mapping[str, object]) -> dict[str, object]:
    """Return the fields that are worth writing, which are those neither None nor infinite."""
    return {key: value for key, value in fields.items() if value not in (None, math.inf)}
