"""Networks that are generated from a recipe, such as `tree:depth=3,fanout=2`."""

import math

from forecache.errors import InputError, quoted, unknown
from forecache.formats.network.roles import DEFAULT_CACHE, MAX_NODES
from forecache.formats.tables.numbers import parse_number
from forecache.model import Network
from forecache.synthetic import generators

# The settings of each recipe, with their defaults. Values given without names follow this order.
RECIPES: dict[str, dict[str, float]] = {
    "tree": {"depth": 3, "fanout": 2},
    "star": {"routers": 10},
    "scale-free": {"routers": 50, "links": 2, "seed": 1},
    "field": {"users": 100, "caches": 5, "service_rate_per_s": math.inf, "seed": 1},
}


def generate(recipe: str) -> Network:
    """Return the network that a recipe describes. Raises InputError if it is bad or too large."""
    kind, _, words = recipe.partition(":")
    settings = _settings(kind, words)
    rate = settings.pop("service_rate_per_s", math.inf)
    whole = [int(value) for value in settings.values()]
    if kind == "tree":
        depth, fanout = whole
        _check_size(sum(fanout**level for level in range(min(depth, 64) + 1)) + depth)
        return generators.tree(depth, fanout, DEFAULT_CACHE)
    if kind == "scale-free":
        routers, links, seed = whole
        if not links < min(routers, 100):
            raise InputError("links must be fewer than routers, and than 100")
        return generators.scale_free(routers, links, DEFAULT_CACHE, seed=seed)
    if kind == "field":
        users, caches, seed = whole
        _check_size(users + caches**2 // 10)
        return generators.field(users, caches, DEFAULT_CACHE, rate, seed=seed)
    return generators.star([2.0] * whole[0], DEFAULT_CACHE, DEFAULT_CACHE, origin_ms=34)


def _settings(kind: str, words: str) -> dict[str, float]:
    """Return a recipe's settings: those in `words`, and the defaults for the rest."""
    values = dict(RECIPES[kind])
    if len(given := words.split(",") if words else []) > len(values):
        raise InputError(f"too many settings; they are {', '.join(values)}")
    for word, usual in zip(given, RECIPES[kind], strict=False):
        key, _, text = (part.strip() for part in word.rpartition("="))
        if (key := key or usual) not in values:
            raise InputError(unknown("setting", key, values))
        value = values[key] = parse_number(text, key)
        if key != "service_rate_per_s" and not (
            value.is_integer() and (key != "seed") <= value <= MAX_NODES
        ):
            raise InputError(
                f"the {key} {quoted(text)} is not a whole number from 1 to {MAX_NODES:,}"
            )
    return values


def _check_size(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"it would be too large: the limit is {MAX_NODES:,} nodes")
