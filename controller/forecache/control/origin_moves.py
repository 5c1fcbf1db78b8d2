"""Noticing that an origin's URL has changed, so that the old server's copies can be purged."""

from collections.abc import Mapping

from forecache.model import Network
from forecache_proto import names
from forecache_proto.urls import OriginUrl


def origin_urls(network: Network) -> dict[str, str]:
    """Return the URL of each origin that has one, by the origin's prefix."""
    return {node.prefix: node.url for node in network.nodes if node.prefix and node.url}


def moved_prefixes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """Return the prefixes whose objects used to come from one URL, and now come from another.

    That also happens when an origin is added for part of another's prefix, or is removed from it.
    """
    moved = []
    for prefix in sorted({*old, *new}):
        before = _location(old, prefix)
        after = _location(new, prefix)
        if before and after and before != after:
            moved.append(prefix)
    return moved


def remembered_urls(old: Mapping[str, str], new: Mapping[str, str]) -> dict[str, str]:
    """Return the URLs to compare the next network with.

    A prefix that no origin serves now keeps its last URL, since caches may still hold its objects.
    """
    return {prefix: url for prefix, url in old.items() if not _location(new, prefix)} | dict(new)


def _location(urls: Mapping[str, str], prefix: str) -> tuple[object, ...] | None:
    """Return the server and the path from which a prefix is fetched, or None if it has none."""
    parts = names.components(prefix)
    by_parts = {names.components(each): url for each, url in urls.items()}
    for length in range(len(parts), -1, -1):
        if text := by_parts.get(parts[:length]):
            url = OriginUrl.parse(text)
            path = names.components(url.path.rstrip("/")) + parts[length:] if url.path else parts
            return url.scheme, url.host, url.port, path
    return None


def uri_of(prefix: str) -> str:
    """Return the canonical URI of a prefix from a network file."""
    return names.to_uri(names.from_text(prefix))
