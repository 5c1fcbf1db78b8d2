"""Translating between the names that operators type and the names that the controller plans with.

The controller knows every object by the canonical URI of an NDN name. An operator of NDN routers
types such a name, with a version written as `v=3`. An operator of HTTP routers types a URL, or only
its path.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from forecache.errors import InputError, quoted
from forecache.model import Network
from forecache_agent.wire.packets import scan_name
from forecache_proto import names, tlv
from forecache_proto.limits import MAX_NAME_BYTES
from forecache_proto.urls import name_of, url_of

ROOT = "/"

_URL = re.compile(r"https?://(?:[^/?#@]*@)?(?P<host>[^/?#]*?)(?::\d*)?(?P<path>[/?#].*)?", re.I)
_NUMBERED = re.compile(r"(?P<kind>v|seg)=(?P<number>[0-9]{1,19})")
_SENT_BY_BROWSERS = bytes(range(0x21, 0x7F)).translate(None, b'"<>`{}')
"""The bytes that browsers and most libraries leave unescaped in a path."""
_ALLOWED_BY_NGINX = bytes([*range(0x21, 0x7F), *range(0x80, 0x100)])


@dataclass(frozen=True)
class Naming:
    """The way in which the operators of one network write the names of objects."""

    network: Network
    speaks_http: bool

    def parse(self, text: str, is_prefix: bool = False) -> str:
        """Return the canonical URI of an object or a prefix, or raise InputError."""
        return self.spellings(text, is_prefix)[0]

    def spellings(self, text: str, is_prefix: bool = False) -> list[str]:
        """Return each canonical URI that a name may stand for, the likeliest first.

        A browser escapes characters such as `<` and `é` in a URL, and some other clients send them
        as they are. nginx keeps the two replies as different objects.
        """
        if not text or not text.isprintable():
            raise InputError(f"{quoted(text)} is not a name")
        if self.speaks_http or _URL.fullmatch(text):
            unescaped = _SENT_BY_BROWSERS, _ALLOWED_BY_NGINX
            wires = [self._http_name(text, is_prefix, each) for each in unescaped]
        else:
            wires = [_ndn_name(text, is_prefix)]
        if max(map(len, wires)) > MAX_NAME_BYTES:
            raise InputError(f"{quoted(text)} is longer than {MAX_NAME_BYTES:,} bytes")
        return list(dict.fromkeys(map(names.to_uri, wires)))

    def show(self, uri: str) -> str:
        """Return a canonical URI in the form that an operator would type."""
        return for_people(uri, self.speaks_http)

    def is_root(self, uri: str) -> bool:
        """Whether a canonical URI stands for the path `/`, of the network or of one host."""
        sites = (node.rules.site for node in self.network.nodes if self.speaks_http)
        return uri == ROOT or any(site and uri in (site, f"{site}/8=") for site in sites)

    def _http_name(self, text: str, is_prefix: bool, unescaped: bytes) -> bytes:
        """Return the name under which nginx keeps the reply to a request for a URL or a path."""
        if found := _URL.fullmatch(text):
            path = "/" + (found["path"] or "").removeprefix("/")
            path = self._site_of(found["host"].lower().rstrip(".")) + path
        elif text.startswith("/"):
            path = self._with_only_site(text)
        else:
            raise InputError(f"{quoted(text)} is neither a URL nor a path that starts with a slash")
        sent = path.partition("#")[0].encode()  # A client keeps the fragment to itself.
        path = _respelled(sent, unescaped)
        if is_prefix:
            return name_of((path.rstrip("/") or ROOT).encode())
        return name_of(self._with_selected_query(path).encode())

    @cached_property
    def _sites(self) -> set[str]:
        return {node.rules.site for node in self.network.nodes if node.prefix}

    def _site_of(self, host: str) -> str:
        """Return the *site* that starts a host's names: a slash and its main name, or nothing."""
        rules = (node.rules for node in self.network.nodes)
        return next((each.site for each in rules if host in each.hosts), "")

    def _with_only_site(self, path: str) -> str:
        """Put the host's name before a bare path, if all the origins serve the same host."""
        sites = self._sites
        has_site = any(site and f"{path}/".startswith(f"{site}/") for site in sites)
        if has_site or "" in sites or not sites:
            return path
        if len(sites) > 1:
            raise InputError(f"the network serves several hosts: give {quoted(path)} as a URL")
        return min(sites) + path

    def _with_selected_query(self, url: str) -> str:
        """Keep only the query parameters that tell the origin's objects apart."""
        path, _, query = url.partition("?")
        origin = self.network.declared_origin_of(path)
        selected = None if origin is None else self.network.nodes[origin].rules.query
        if selected is None or _is_ambiguous(query, selected):
            return url
        given = {each.partition("=")[0].lower(): each for each in query.split("&")}
        kept = [given[name.lower()] for name in selected if name.lower() in given]
        return f"{path}?{'&'.join(kept)}" if kept else path


def for_people(uri: str, speaks_http: bool) -> str:
    """Return a canonical URI as a URL's path, or as NDN's tools write names."""
    if not speaks_http:
        return names.for_people(uri)
    try:
        return url_of(names.from_uri(uri)).decode(errors="backslashreplace")
    except ValueError:
        return uri


def _respelled(path: bytes, unescaped: bytes) -> str:
    """Return a path as it is sent by a client that leaves these bytes unescaped."""

    def raw(escape: re.Match[bytes]) -> bytes:
        byte = int(escape[1], 16)
        return b"%c" % byte if byte in unescaped and byte not in _SENT_BY_BROWSERS else escape[0]

    path = b"".join(b"%c" % byte if byte in unescaped else b"%%%02X" % byte for byte in path)
    try:
        return re.sub(rb"%([0-9A-Fa-f]{2})", raw, path).decode()
    except UnicodeDecodeError:
        return path.decode()


def _is_ambiguous(query: str, selected: Sequence[str]) -> bool:
    """Whether origins could disagree on a query's parameters. nginx then keeps the whole query."""
    given = [each.partition("=")[0].lower() for each in query.split("&")]
    return any(
        given.count(name) > 1
        or f";{name}" in query.lower()
        or any("%" in each or "+" in each or each.startswith(f"{name}[") for each in given)
        for name in map(str.lower, selected)
    )


def _ndn_name(text: str, is_prefix: bool) -> bytes:
    """Return the wire form of an NDN name. A segment's name stands for its whole object."""
    path = text.removeprefix("ndn:").removeprefix("/")
    if is_prefix:
        path = path.rstrip("/")
    wire = b"".join(map(_ndn_component, path.split("/"))) if path else b""
    try:
        name = scan_name(wire)
    except ValueError as error:
        raise InputError(f"{quoted(text)} is not an NDN name: {error}") from None
    return wire if name.segment is None else name.base


def _ndn_component(text: str) -> bytes:
    if found := _NUMBERED.fullmatch(text):
        kind = names.VERSION if found["kind"] == "v" else names.SEGMENT
        return tlv.element(kind, tlv.integer(int(found["number"])))
    return names.from_uri(f"/{text}") if text else tlv.element(names.GENERIC, b"")
