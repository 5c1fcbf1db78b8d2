"""Building the file that nginx's configuration includes, from the files in `templates`.

The file depends on a node's origins and neighbours, but never on what is pinned or steered. nginx
therefore needs a reload only when the network changes.
"""

import hashlib
import os
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

from forecache_agent.nginx import log_lines, scripts, url_maps
from forecache_agent.nginx.links import Links
from forecache_agent.nginx.site import ANSWER_TIMEOUT_S, LONGEST_WAIT_S, SLICE_BYTES, Site
from forecache_agent.nginx.tables import quoted
from forecache_proto.addresses import Address

FLUSH_S = 0.01
"""How long a line may wait in nginx's buffer before it is in the log."""
_LARGE_LENGTH = r"^(?:[4-9]\d{7}|\d{9,})$"
"""Matches a Content-Length of 40 MB or more. An object that large is fetched in slices."""
_DIGEST = "\0"  # stands in for the digest until that is computed, and occurs nowhere else
# A megabyte holds about 8,000 keys, but nginx also keeps those of files that the agent has deleted.
_KEYS_PER_MEGABYTE = 4000
_SMALL_OBJECT_BYTES = 32_000
_PLACEHOLDER = re.compile(r"^( *)\{\{(\w+)\}\}\n|\{\{(\w+)\}\}", re.MULTILINE)

_LOCAL_HEADERS = (
    *("Site", "Key", "Slice", "Status", "Id", "Again", "Shared", "Method", "Ticket", "Waits"),
    *("Range", "If-Range", "If-None-Match", "If-Modified-Since", "Asked-At"),
)
"""The headers that are used only within one node. Each name is preceded by `Forecache-`."""


@dataclass(frozen=True)
class Configuration:
    """The text of an include file, with a digest that identifies it."""

    text: bytes
    digest: str  # nginx returns this to a probe, which shows which configuration it has loaded.


@dataclass(frozen=True)
class Machine:
    """The facts about this machine on which the configuration depends."""

    secret: str
    has_lua: bool
    addresses: Mapping[str, Sequence[Address]]  # each origin's, by the name of its upstream


def render(site: Site, links: Links, machine: Machine) -> Configuration:
    """Return a node's configuration.

    Raises ValueError if an origin uses HTTPS and there is no authority to check its certificate.
    """
    values = {
        "digest": _DIGEST,
        "secret": machine.secret,
        "objects": _path(site.objects),
        "zone_size": _zone_size(site),
        "agent": _path(f"unix:{site.socket}"),
        "self": quoted(site.own_peer_address.target),
        "peer_listen": quoted(site.peer_listen.target),
        "upstreams": "\n".join(_upstreams(site, links, machine)),
        "urls": "\n".join(url_maps.variables(links.origins)),
        "object": url_maps.object_variable(links.origins),
        "unserved": url_maps.unserved(links.origins),
        "log": _path(site.log),
        "fetch_log": _path(site.fetch_log),
        "log_buffer": f"buffer=256k flush={round(1000 * FLUSH_S)}ms",
        "log_formats": log_lines.formats(url_maps.object_variable(links.origins)),
        "clients": _statements(_clients(site, links)),
        "tls": _statements(_tls(site, links)),
        "slice_bytes": str(SLICE_BYTES),
        "large_length": _LARGE_LENGTH,
        "answer_timeout": f"{ANSWER_TIMEOUT_S}s",
        "longest_wait": f"{LONGEST_WAIT_S + ANSWER_TIMEOUT_S}s",
        "local_headers": _statements(f'proxy_set_header Forecache-{n} ""' for n in _LOCAL_HEADERS),
        **(_with_lua(site, machine.secret) if machine.has_lua else _without_lua(site)),
    }
    text = _filled("main", values).encode("latin-1")
    digest = hashlib.blake2b(text, digest_size=8).hexdigest()
    return Configuration(text.replace(_DIGEST.encode(), digest.encode()), digest)


@cache
def _template(name: str) -> str:
    return files("forecache_agent.nginx").joinpath("templates", f"{name}.conf").read_text("ascii")


def _filled(template: str, values: Mapping[str, str]) -> str:
    """Return a template with each `{{name}}` replaced by the value or template of that name."""

    def replacement(found: re.Match[str]) -> str:
        indent, own_line, inline = found.groups()
        if inline:
            return values[inline]
        text = values[own_line] if own_line in values else _filled(own_line, values)
        return textwrap.indent(text.rstrip("\n") + "\n", indent) if text else ""

    return _PLACEHOLDER.sub(replacement, _template(template))


def _path(path: Path | str) -> str:
    return quoted(os.fsencode(path).decode("latin-1"))


def _statements(lines: Iterable[str]) -> str:
    return "".join(f"{line};\n" for line in lines)


def _zone_size(site: Site) -> str:
    cache = site.cache
    objects = cache.amount // _SMALL_OBJECT_BYTES if cache.in_bytes else cache.amount
    return f"{min(max(objects // _KEYS_PER_MEGABYTE, 32 if cache.amount else 1), 1024)}m"


def _upstreams(site: Site, links: Links, machine: Machine) -> Iterator[str]:
    """Yield an `upstream` block for each neighbour and each origin."""
    pools = {f"forecache_{peer.id}": _servers([peer.address]) for peer in links.peers.values()}
    for name in sorted({origin.upstream for origin in links.origins}):
        if machine.has_lua:  # nginx requires a `server`, though the script picks the address.
            choose = scripts.call(site, machine.secret, "choose_address", name)
            pools[name] = f"server 127.0.0.1:1; balancer_by_lua_block {choose}"
        else:
            pools[name] = _servers(machine.addresses.get(name, ())) or "server 127.0.0.1:1 down;"
    for name, servers in pools.items():
        yield f"upstream {name} {{ {servers} keepalive 32; }}"


def _servers(addresses: Sequence[Address]) -> str:
    return " ".join(f"server {address.target} max_fails=0;" for address in addresses)


def _clients(site: Site, links: Links) -> Iterator[str]:
    for address in site.listen:
        yield f"listen {quoted(address.target)} default_server"
    if site.server_include:
        yield f"include {_path(site.server_include)}"
    yield from url_maps.redirects(links.origins)


def _tls(site: Site, links: Links) -> list[str]:
    if not any(origin.url.scheme == "https" for origin in links.origins):
        return []
    if site.origin_ca is None:
        raise ValueError("this machine trusts no certificate authority: name one with --origin-ca")
    return [
        "proxy_ssl_verify on",
        "proxy_ssl_verify_depth 5",
        f"proxy_ssl_trusted_certificate {_path(site.origin_ca)}",
        "proxy_ssl_name $fc_host",
        "proxy_ssl_server_name on",
        "proxy_ssl_protocols TLSv1.2 TLSv1.3",
    ]


def _with_lua(site: Site, secret: str) -> dict[str, str]:
    """Return the template values for an nginx that has the Lua module."""

    def hook(phase: str, name: str) -> str:
        return f"{phase}_by_lua_block {scripts.call(site, secret, name)}"

    freshness = [
        "proxy_ignore_headers Cache-Control Expires",
        "proxy_cache_use_stale error timeout http_500 http_502 http_503 http_504",
    ]
    return {
        "freshness": _statements(freshness),
        "freshness_rules": "lua_shared_dict forecache_updates 8m;",
        "freshness_defaults": 'set $fc_fresh "";\nset $fc_expires "";',
        "script_settings": "lua_socket_log_errors off;",
        "on_served": hook("header_filter", "on_served"),
        "on_slice": hook("header_filter", "on_slice"),
        "on_fetched": hook("header_filter", "on_fetched"),
        "on_missed": hook("rewrite", "on_missed"),
    }


def _without_lua(site: Site) -> dict[str, str]:
    """Return the template values for an nginx that lacks the Lua module."""
    assumed = "fixed" if site.fresh_s else '""'
    lifetimes = {
        "undated": assumed,
        "dated": "guessed" if site.fresh_s is None else assumed,
        "fixed": str(site.fresh_s or 0),
    }
    # Ignoring a harmless header stops nginx from inheriting the operator's list of ignored headers.
    freshness = ["proxy_ignore_headers X-Accel-Charset", "proxy_cache_use_stale off"]
    return {
        "freshness": _statements(freshness),
        "freshness_rules": _filled("stock", lifetimes),
        "freshness_defaults": "",
        "script_settings": "",
        **dict.fromkeys(("on_served", "on_slice", "on_fetched", "on_missed"), ""),
    }
