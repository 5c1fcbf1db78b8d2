"""Writing the nginx variables that find the origin and the object for a request.

An object's URL is normally the request's path and query. If an origin lists the request's Host, the
URL starts with that origin's first host name, as in `/example.org/index.html`. `$fc_site` is that
start, such as `/example.org`, and has nothing to do with the class `Site`. `$fc_origin` is the
origin's id, and `$fc_at_origin` is the URL to fetch.
"""

from collections.abc import Iterator, Sequence

from forecache_agent.nginx.links import Origin
from forecache_agent.nginx.tables import literal, pattern, quoted, table

_URL = "$fc_site$request_uri"
_CLIMBS = r"~*^[^?]*(?:[/\\]|%2f|%5c)(?:\.|%2e){2}(?:[/\\?;#]|%2f|%5c|%3b|$)"
"""Matches a path with `..` in it, in any spelling that some origin would resolve."""
_END_OF_PREFIX = r"(?:[/?]|$)"


def variables(origins: Sequence[Origin]) -> Iterator[str]:
    """Yield the `map` blocks that define the variables."""
    sites = {host: origin.rules.site for origin in origins for host in origin.rules.hosts}
    by_host = [(f"~^{pattern(host)}$", site) for host, site in sites.items()]
    yield table("$host" if sites else "", "fc_site", by_host)
    yield from _origins(origins)
    if _selects_queries(origins):
        yield from _objects(origins)


def object_variable(origins: Sequence[Origin]) -> str:
    """Return the cheapest nginx expression for an object's URL, since every hit evaluates it."""
    if _selects_queries(origins):
        return "$fc_object"
    return _URL if any(origin.rules.hosts for origin in origins) else "$request_uri"


def unserved(origins: Sequence[Origin]) -> str:
    """Return the directives that refuse a request for a URL that no origin serves."""
    if not _has_gaps(origins):
        return ""
    return f'if ($fc_is_served = "") {{\n    return {404 if origins else 503};\n}}'


def redirects(origins: Sequence[Origin]) -> Iterator[str]:
    """Yield the directives that rewrite an origin's own URL in a redirect to the clients' URL."""
    for place, origin in enumerate(origins):
        yield f"proxy_redirect $fc_own_url{place} {quoted(_path_prefix(origin))}"


def _selects_queries(origins: Sequence[Origin]) -> bool:
    return any(origin.rules.query is not None for origin in origins)


def _has_gaps(origins: Sequence[Origin]) -> bool:
    """Return whether some URLs have no origin, or could escape an origin's path with `..`."""
    return not origins or any(origin.prefix or len(origin.url.path) > 1 for origin in origins)


def _text(prefix: bytes) -> str:
    return prefix.decode("latin-1")


def _path_prefix(origin: Origin) -> str:
    """Return the start of the paths by which clients reach an origin."""
    return literal(_text(origin.prefix).removeprefix(origin.rules.site)) + "/"


def _origins(origins: Sequence[Origin]) -> Iterator[str]:
    """Yield the maps that give a request's origin, that origin's host, and the URL to fetch."""
    ids = [(_CLIMBS, "")]
    urls = []
    hosts = []
    served = []
    for place, origin in enumerate(origins):
        url = origin.url
        start = f"~^{pattern(_text(origin.prefix))}"
        site = f"~^{pattern(origin.rules.site)}"
        path = url.path or _path_prefix(origin)
        server = f"{url.scheme}://{origin.upstream}"
        ids.append((start + _END_OF_PREFIX, f"o{place}"))
        if url.path:
            urls.append((start + r"(?:/|(?=\?|$))(.*)", f"{server}{url.path}$1"))
        else:
            urls.append((f"~^(?={start[2:]}{_END_OF_PREFIX}){site[2:]}(.*)", f"{server}$1"))
        hosts.append((f"o{place}", url.authority))
        served.append((f"{site} o{place}$", "1"))
        # No Location starts with a space, so a redirect to another site's origin stays as it is.
        own_url = [(f"{site}/$", f"{url.scheme}://{url.authority}{path}")]
        yield table("$fc_site/", f"fc_own_url{place}", own_url, " ")
    if _has_gaps(origins):
        yield table(_URL, "fc_origin", ids)
        yield table(_URL, "fc_at_origin", urls)
        yield table("$fc_site $fc_origin", "fc_is_served", served)
    else:  # One origin has everything, which spares each miss two regular expressions.
        (only,) = origins
        yield table("", "fc_origin", [], "o0")
        yield table("", "fc_at_origin", [], f"{only.url.scheme}://{only.upstream}$request_uri")
    yield table("$fc_origin", "fc_host", hosts)


def _objects(origins: Sequence[Origin]) -> Iterator[str]:
    """Yield the maps for `$fc_object`, which is the URL without its ignored query parameters."""
    yield table(_URL, "fc_path", [("~^([^?]*)", "$1")])
    objects = []
    for place, origin in enumerate(origins):
        start = f"~^{pattern(_text(origin.prefix))}{_END_OF_PREFIX}"
        if origin.rules.query is None:
            objects.append((start, _URL))
        else:
            objects.append((start, f"$fc_object{place}"))
            yield from _selected_query(place, origin.rules.query)
    yield table(_URL, "fc_object", objects, _URL)


def _selected_query(place: int, parameters: Sequence[str]) -> Iterator[str]:
    """Yield the maps that set `$fc_object<place>` to the path with only these parameters.

    If an origin might parse the query differently than these maps do, the whole URL is used
    instead. Otherwise a client could get one object stored under another object's URL.
    """
    unclear = [r"[?&][^=&]*[%+]", "#"] if parameters else []
    selected = ""
    for number, parameter in enumerate(parameters):
        name = pattern(parameter)
        variable = f"fc_query{place}_{number}"
        found = rf"~*^[^?]*\?(?:.*&)?({name}(?:=[^&]*)?)(?:&|$)"
        yield table("$request_uri", variable, [(found, "&$1")])
        selected += f"${variable}"
        unclear += [rf"[?&]{name}(?:=.*)?&(?:.*&)?{name}(?:[=&]|$)", f";{name}", rf"[?&]{name}\["]
    joined = [(r"~^(\S*) &(.*)", "$1?$2")]
    yield table(f"$fc_path {selected}", f"fc_selected{place}", joined, "$fc_path")
    whole = [(f"~*{each}", _URL) for each in unclear]
    yield table("$request_uri", f"fc_object{place}", whole, f"$fc_selected{place}")
