"""The variables that say where a request goes when it misses. No I/O.

A request's lane is `free`, the id of the node that it is steered to, or `direct`, and never goes
back a stage. A fill may also start as `own`, which turns into `reactive` to copy the object from
this node's other part, or as `origin`, which passes no other node.
"""

from collections.abc import Iterator, Mapping

from forecache_agent.nginx.site import Site, node_id
from forecache_agent.nginx.state import Origin, State
from forecache_agent.nginx.tables import (
    draw_tables,
    hash_table,
    literal,
    pattern,
    table,
    url_table,
)
from forecache_proto.urls import url_of

_CLIMBS = r"~*^[^?]*(?:[/\\]|%2f|%5c)(?:\.|%2e){2}(?:[/\\?;#]|%2f|%5c|%3b|$)"
"""A path with `..` in it, in any spelling that some origin would resolve."""


def variables(site: Site, state: State, secret: str) -> Iterator[str]:
    """`$fc_hop` is the id of the next node, or empty for the origin. `$fc_url` is what to fetch."""
    yield table("$http_forecache_secret", "fc_is_peer", [(secret, "1")])
    yield table("", "fc_arrived", [], "free")  # The peers' server sets these two.
    yield table("", "fc_trail", [])
    yield from _origins(state.origins())
    yield from _homes(site, state)
    yield from _lanes(site, state)
    yield from _hops(site, state, secret)
    yield from _provenance(site, state)


def has_gaps(origins: list[Origin]) -> bool:
    """Whether some URLs lead to no origin, or could climb out of the part of one that is served."""
    return not origins or any(origin.prefix or len(origin.url.path) > 1 for origin in origins)


def only_origin(origins: list[Origin]) -> str | None:
    """Its upstream, if one origin has every URL as it is."""
    return None if has_gaps(origins) else f"{origins[0].url.scheme}://forecache_o0"


def _origins(origins: list[Origin]) -> Iterator[str]:
    ids, urls = [(_CLIMBS, "")] * has_gaps(origins), []
    for place, origin in enumerate(origins):
        start, server = f"~^{pattern(origin.prefix)}", f"{origin.url.scheme}://forecache_o{place}"
        ids.append((start + r"(?:[/?]|$)", f"o{place}"))
        if origin.url.path:
            urls.append((start + r"(?:/|(?=\?|$))(.*)", f"{server}{origin.url.path}$1"))
        else:
            urls.append((ids[-1][0], f"{server}$request_uri"))
    if has_gaps(origins):
        yield table("$request_uri", "fc_origin", ids)
        yield table("$request_uri", "fc_at_origin", urls)
    else:  # One origin has everything, which spares each hit two regular expressions.
        yield table("", "fc_origin", [], "o0")
        yield table("", "fc_at_origin", [], f"{only_origin(origins)}$request_uri")
    hosts = [(f"o{place}", origin.url.authority) for place, origin in enumerate(origins)]
    yield table("$fc_origin", "fc_host", hosts)


def _homes(site: Site, state: State) -> Iterator[str]:
    """A request stays free while the ways to its home and to its origin are the same."""
    next_hops, reaction, by_origin = state.next_hops(), state.reaction, []
    buckets = {url_of(each.prefix).rstrip(b"/") + b"/": each.buckets for each in reaction.homes}
    for place, origin in enumerate(state.origins()):
        covering = [prefix for prefix in buckets if (origin.prefix + b"/").startswith(prefix)]
        if covering and (places := buckets[max(covering, key=len)]):
            lanes = {to: node_id(to) for to, hop in next_hops.items() if hop != origin.next_hop}
            lanes[site.name] = "direct"
            yield hash_table(
                f"fc_home{place}", [lanes.get(reaction.routers[k], "free") for k in places]
            )
            by_origin.append((f"o{place}", f"$fc_home{place}"))
    yield table("$fc_origin" if by_origin else "", "fc_home", by_origin, "free")


def _lanes(site: Site, state: State) -> Iterator[str]:
    lanes = {to: node_id(to) for to in state.next_hops()}
    words, draws = {}, dict[str, list[tuple[str, float]]]()
    for choices in sorted(set(state.routes.values())):
        outcomes = [(lanes.get(to, "direct"), probability) for to, probability in choices]
        if len(outcomes) == 1 and outcomes[0][1] == 1:
            words[choices] = outcomes[0][0]
        else:
            words[choices] = option = f"x{len(draws)}"
            draws[option] = outcomes
    routes = {url: words[choices] for url, choices in state.routes.items()}
    yield url_table("fc_route" if draws else "fc_chosen", routes, "$fc_home")
    if draws:
        yield draw_tables("$fc_route", "fc_drawn", draws, "free")
        yield table("$fc_route", "fc_chosen", [("~^x", "$fc_drawn")], "$fc_route")
    onward = [("free", "$fc_chosen"), ("own", "reactive"), ("origin", "origin")]
    yield table(
        "$fc_arrived", "fc_lane", onward + [(lane, lane) for lane in lanes.values()], "direct"
    )


def _hops(site: Site, state: State, secret: str) -> Iterator[str]:
    own, origins = node_id(site.name), state.origins()
    upward = [(f"o{k}", node_id(each.next_hop)) for k, each in enumerate(origins) if each.next_hop]
    yield table("$fc_origin" if upward else "", "fc_upward", upward)
    hops = [("free", "$fc_upward"), ("direct", "$fc_upward"), ("reactive", own)]
    hops += [(node_id(to), node_id(hop)) for to, hop in state.next_hops().items()]
    yield table("$fc_lane", "fc_hop", hops)
    yield table(
        "$fc_hop", "fc_url", [("", "$fc_at_origin")], "http://forecache_$fc_hop$request_uri"
    )
    # An origin sees none of these headers, not even a client's own. Their maps are volatile,
    # because a request whose peer has failed is sent again, to the origin.
    secrets = [(node_id(name), peer.secret) for name, peer in sorted(state.peers().items())]
    trail = f"$fc_trail,{own}-$fc_arrived{_mark(site)}"
    yield table("$fc_hop", "fc_secret", [*secrets, (own, secret)], volatile=True)
    yield table("$fc_hop", "fc_lane_out", [("", "")], "$fc_lane", volatile=True)
    yield table("$fc_hop", "fc_trail_out", [("", "")], trail, volatile=True)
    yield table("$fc_arrived $fc_trail", "fc_loops", [(rf"~^(\w+) .*,{own}-\1\b", "1")])


def _provenance(site: Site, state: State) -> Iterator[str]:
    """Who served a reply, each link's round trip in microseconds, and a star for each cache."""

    def crossed(delays_ms: Mapping[str, float], before: str) -> list[tuple[str, str]]:
        return [(key, f"{before}+{round(2000 * ms)}{_mark(site)}") for key, ms in delays_ms.items()]

    links = {node_id(name): peer.delay_ms for name, peer in sorted(state.peers().items())}
    ways = {f"o{place}": origin.delay_ms for place, origin in enumerate(state.origins())}
    yield table("$fc_origin", "fc_fetched", crossed(ways, "origin"))
    relayed = crossed(links | {node_id(site.name): 0}, "$upstream_http_forecache_source")
    yield table("$fc_hop", "fc_relayed", relayed, "$fc_fetched")
    yield table("$fc_arrived", "fc_held", [("~^n", "peer")], "cache")
    served = [(status, "$fc_held") for status in ("HIT", "STALE", "UPDATING", "REVALIDATED")]
    yield table("$upstream_cache_status", "fc_source", served, "$fc_relayed")
    yield table("$fc_source", "forecache_from", [("~^([a-z]+)", "$1")])


def _mark(site: Site) -> str:
    return "*" if site.cache.amount else ""


def redirects(origins: list[Origin]) -> Iterator[tuple[str, str]]:
    """An origin's own URL in a redirect, and what clients should be given in its place."""
    for origin in origins:
        url, prefix = origin.url, literal(origin.prefix.decode("latin-1")) + "/"
        yield f"{url.scheme}://{url.authority}{url.path or prefix}", prefix
