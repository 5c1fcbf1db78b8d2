"""The include file: all that nginx is told. No I/O."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from forecache_agent.nginx import accounting, routing
from forecache_agent.nginx.site import PINNED, REACTIVE, Site, node_id
from forecache_agent.nginx.state import State
from forecache_agent.nginx.tables import DOLLAR, hash_sizes, quoted, table, url_set

FLUSH_S = 0.05
"""How long a line may wait in nginx's buffer before it is in the log."""
_HEADING = "# Written by forecache-agent, which replaces it. Include it once, before any other map."
_DIGEST = "\0"  # marks its place, and can be nowhere else
_MEGABYTE = 1 << 20
_KEYS_PER_MEGABYTE, _SMALL_OBJECT_BYTES = 4000, 32_000  # Half of a zone is for released keys.
_BACKSTOP_BYTES = 1 << 30  # of a cache of objects, for when its agent is dead
_STATES_LIFETIME = r'~*^(?:(?:[^",]|"[^"]*")*,)*\s*(?:s-maxage|max-age)=\d'
"""Matches a `Cache-Control` header that has a lifetime among its directives, outside any quotes."""

# Whether a cache that is not the object's home leaves it out, by each reactive strategy.
_PASSED_OVER = {
    "lce": ("", [], "0"),
    "lcd": ("$fc_lane $upstream_http_forecache_source", [("~^free [^*]*$", "0")], "1"),
    "edge": ("$fc_arrived $fc_trail", [("~^free [^*]*$", "0")], "1"),
}

# An operator's settings in the http block must not change these.
_PROXY = """\
    proxy_cache $fc_zone;
    proxy_cache_key $request_uri;
    proxy_cache_methods GET HEAD;
    proxy_cache_convert_head on;
    proxy_cache_min_uses 1;
    proxy_cache_lock off;  # A request that passes a node twice would wait for itself.
    proxy_cache_revalidate on;
    proxy_no_cache $fc_disk_full $fc_unkept $fc_personal;
    proxy_ignore_headers X-Accel-Expires X-Accel-Redirect;
    proxy_buffering on;
    proxy_max_temp_file_size 0;  # What is not cached needs no disk.
    open_file_cache off;
    proxy_http_version 1.1;
    proxy_set_header Connection "";
    proxy_set_header Host $fc_host;
    proxy_set_header Forecache-Secret $fc_secret;
    proxy_set_header Forecache-Lane $fc_lane_out;
    proxy_set_header Forecache-Trail $fc_trail_out;
    proxy_hide_header Forecache-Source;
    location @origin {
        set $fc_hop "";
        proxy_intercept_errors off;
        proxy_pass $fc_at_origin;
    }
"""
# Only the node where a request entered takes a peer's 502 or 504 as a failure. If every node did,
# an origin in trouble would be asked once for each. nginx works out where a request would go before
# it looks in the cache, which a pin is spared.
_CLIENTS = """\
    location / {
        if ($http_authorization != "") {
            set $fc_zone off;
            set $fc_hop "";
            break;
        }
        if ($fc_pin = $request_uri) {
            set $fc_zone forecache_pinned;
            set $fc_hop "";
            proxy_pass ORIGIN;
            break;
        }
        if ($fc_writes) {
            set $fc_hop "";
        }
        if ($fc_hop) {
            error_page 421 502 504 = @origin;
        }
        proxy_intercept_errors on;
        proxy_connect_timeout 3s;
        proxy_pass $fc_url;
    }
"""
_PEERS = f"""\
    gzip off;
    proxy_redirect off;
    add_header Forecache-Source $fc_source always;
    if ($fc_is_peer = "") {{
        set $fc_arrived refused;
        set $fc_trail "";
        return 421;
    }}
    set $fc_arrived $http_forecache_lane;
    set $fc_trail $http_forecache_trail;
    location / {{
        if ($fc_arrived = probe) {{
            access_log off;
            return 200 {_DIGEST};
        }}
        if ($fc_pin = $request_uri) {{
            set $fc_zone forecache_{PINNED};
        }}
        if ($http_authorization != "") {{
            set $fc_zone off;
        }}
        if ($fc_arrived = reactive) {{
            set $fc_zone forecache_{REACTIVE};
        }}
        if ($fc_loops) {{
            set $fc_hop "";
        }}
        if ($fc_hop) {{
            error_page 502 504 = @origin;
        }}
        proxy_intercept_errors off;
        proxy_connect_timeout 3s;
        proxy_pass $fc_url;
    }}
"""


@dataclass(frozen=True)
class Configuration:
    text: bytes
    digest: str  # nginx answers a probe with it, which shows what it has loaded.


@dataclass(frozen=True)
class Machine:
    """What a configuration needs beside the site and the plan."""

    secret: str
    least_free_bytes: int
    disk_is_full: bool


def render(site: Site, state: State, machine: Machine) -> Configuration:
    """Raises ValueError if an origin's certificate could not be checked."""
    blocks = [
        _HEADING,
        hash_sizes([*state.pins, *state.retired, *state.routes]),
        DOLLAR,
        *_zones(site, state, machine),
        *_upstreams(site, state),
        *routing.variables(site, state, machine.secret),
        *_storing(site, state, machine),
        *accounting.log_formats(),
        _clients_server(site, state),
        _peers_server(site, state),
    ]
    text = "\n".join([*blocks, ""]).encode("latin-1")
    digest = hashlib.blake2b(text, digest_size=8).hexdigest()
    return Configuration(text.replace(_DIGEST.encode(), digest.encode()), digest)


def _path(path: Path) -> str:
    return quoted(os.fsencode(path).decode("latin-1"))


def _zones(site: Site, state: State, machine: Machine) -> Iterator[str]:
    """The pinned part has no limit, so nginx evicts nothing from it."""
    cache = site.cache
    objects = cache.amount // _SMALL_OBJECT_BYTES if cache.in_bytes else cache.amount
    megabytes = min(max(objects // _KEYS_PER_MEGABYTE, 32 if cache.amount else 1), 1024)
    if not site.is_trimmed_by_agent:
        most_bytes = max(state.reactive_room(cache), 1)
    else:
        most_bytes = cache.amount + 64 * _MEGABYTE if cache.in_bytes else _BACKSTOP_BYTES
    limits = f" max_size={most_bytes} min_free={2 * machine.least_free_bytes}"
    for part, limit in (PINNED, ""), (REACTIVE, limits):
        yield (
            f"proxy_cache_path {_path(site.folder / part)} levels=2 use_temp_path=off "
            f"keys_zone=forecache_{part}:{megabytes}m inactive=10y{limit};"
        )


def _upstreams(site: Site, state: State) -> Iterator[str]:
    servers = {node_id(name): peer.address.target for name, peer in sorted(state.peers().items())}
    servers[node_id(site.name)] = site.own_peer_address.target
    servers |= {
        f"o{k}": f"{each.url.host}:{each.url.port}" for k, each in enumerate(state.origins())
    }
    for name, server in servers.items():
        yield f"upstream forecache_{name} {{ server {server} max_fails=0; keepalive 32; }}"


def _storing(site: Site, state: State, machine: Machine) -> Iterator[str]:
    """Which part a request looks in, and whether its reply is kept there."""
    pinned, reactive, own = f"forecache_{PINNED}", f"forecache_{REACTIVE}", node_id(site.name)
    unpinned = reactive if state.reactive_room(site.cache) else "off"
    yield url_set("fc_pin", (*state.pins, *state.retired))
    yield table("", "fc_zone", [], unpinned)
    yield table("$request_method", "fc_writes", [("GET", ""), ("HEAD", "")], "1")
    yield table("", "fc_disk_full", [], str(int(machine.disk_is_full)))
    source, entries, default = _PASSED_OVER.get(state.reaction.admission, ("", [], "1"))
    yield table(source, "fc_passed", entries, default)
    at_home = [(f"{arrived}:direct:direct", "0") for arrived in ("free", own)]
    yield table("$fc_arrived:$fc_lane:$fc_home", "fc_unwanted", at_home, "$fc_passed")
    parts = [(f"~^{pinned}:", "0"), (f"~^{reactive}:(?!f)", "$fc_unwanted")]
    yield table("$fc_zone:$fc_trail", "fc_unkept", parts, "1")
    # A reply that does not say how long it is fresh may well depend on the request's cookie.
    yield table("$upstream_http_expires", "fc_has_expiry", [("", "0")], "1")
    lifetime = [(_STATES_LIFETIME, "1")]
    yield table("$upstream_http_cache_control", "fc_has_lifetime", lifetime, "$fc_has_expiry")
    yield table("$fc_has_lifetime:$http_cookie", "fc_personal", [("~^0:.", "1")], "0")


def _shared_settings(site: Site, state: State, log_format: str) -> str:
    flush = f"buffer=256k flush={round(1000 * FLUSH_S)}ms"
    lines = [f"access_log {_path(site.log)} {log_format} {flush}"]
    lines += [f"proxy_cache_valid 200 {site.fresh_s}s"] * bool(site.fresh_s)
    if any(origin.url.scheme == "https" for origin in state.origins()):
        if site.origin_ca is None:
            raise ValueError(
                "this machine trusts no certificate authority: name one with --origin-ca"
            )
        lines += [
            "proxy_ssl_verify on",
            "proxy_ssl_verify_depth 5",
            f"proxy_ssl_trusted_certificate {_path(site.origin_ca)}",
            "proxy_ssl_name $fc_host",
            "proxy_ssl_server_name on",
            "proxy_ssl_protocols TLSv1.2 TLSv1.3",
        ]
    return _statements(lines) + _PROXY


def _statements(lines: list[str]) -> str:
    return "".join(f"    {line};\n" for line in lines)


def _unserved(state: State) -> str:
    if not routing.has_gaps(origins := state.origins()):
        return ""
    return f'    if ($fc_origin = "") {{\n        return {404 if origins else 503};\n    }}\n'


def _clients_server(site: Site, state: State) -> str:
    """It claims its ports, so that another default server is an error, and does not hide it."""
    lines = [f"listen {quoted(address.target)} default_server" for address in site.listen]
    lines += [f"include {_path(site.server_include)}"] if site.server_include else []
    lines += [
        f"proxy_redirect {quoted(theirs)} {quoted(ours)}"
        for theirs, ours in routing.redirects(state.origins())
    ]
    settings = _shared_settings(site, state, accounting.CLIENTS)
    location = _CLIENTS.replace("ORIGIN", routing.only_origin(state.origins()) or "$fc_at_origin")
    return f"server {{\n{_statements(lines)}{settings}{_unserved(state)}{location}}}"


def _peers_server(site: Site, state: State) -> str:
    listen = _statements([f"listen {quoted(site.peer_listen.target)} default_server"])
    return f"server {{\n{listen}{_shared_settings(site, state, accounting.PEERS)}{_PEERS}}}"
