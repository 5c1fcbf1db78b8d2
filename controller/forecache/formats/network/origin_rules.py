"""Reading and writing the attributes that hold an origin's rules for HTTP routers."""

import re

from forecache.errors import InputError
from forecache.formats.network.entry import Entry
from forecache.model import Node
from forecache_proto.origin_rules import OriginRules

RULE_KEYS = ("hosts", "query", "share_public")
NO_PARAMETERS = "false"
"""The value of `query` that makes no parameter part of an object's identity."""


def read_rules(entry: Entry) -> OriginRules:
    """Return the rules that an origin's attributes state. Raises InputError if one is invalid."""
    hosts = _words((entry.get("hosts") or "").lower())
    share_public = entry.flag("sharepublic", default=True)
    try:
        return OriginRules(hosts, _parameters(entry.get("query")), share_public)
    except ValueError as error:
        raise InputError(str(error)) from None


def _parameters(text: str | None) -> tuple[str, ...] | None:
    """Return the query parameters that are part of an object's identity, or None for all."""
    if text is None or text.casefold() in ("true", "yes"):
        return None
    return () if text.casefold() in (NO_PARAMETERS, "no") else _words(text)


def _words(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(re.findall(r"[^\s,]+", text)))


def origin_attributes(node: Node) -> dict[str, str | None]:
    """Return a node's prefix, url and rules as a file would state them, with None for a default."""
    rules = node.rules
    return {
        "prefix": node.prefix and (node.prefix.removeprefix(rules.site) or "/"),
        "url": node.url,
        "hosts": ", ".join(rules.hosts) or None,
        "query": None if rules.query is None else ", ".join(rules.query) or NO_PARAMETERS,
        "share_public": None if rules.share_public else "false",
    }
