"""Networks that are asked for by a recipe, such as `tree:depth=3,fanout=2`."""

import math

from forecache.errors import InputError, quoted, unknown
from forecache.formats.network.roles import DEFAULT_CACHE, MAX_NODES
from forecache.formats.tables.numbers import parse_number
from forecache.model import Network
from forecache.synthetic import generators

# Each one's settings, in the order in which they may be given without their names.
RECIPES: dict[str, dict[str, float]] = {
    "tree": {"depth": 3, "fanout": 2},
    "star": {"routers": 10},
    "scale-free": {"routers": 50, "links": 2, "seed": 1},
    "field": {"users": 100, "caches": 5, "service_rate_per_s": math.inf, "seed": 1},
}


def generate(recipe: str) -> Network:
    kind, _, words = recipe.partition(":")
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
    rate = values.pop("service_rate_per_s", math.inf)
    size, *more = (int(value) for value in values.values())
    if kind == "tree":
        _check_size(
            more[0] ** min(size, 64)
            + sum(more[0] ** level for level in range(min(size, 64)))
            + size
        )
        return generators.tree(size, more[0], DEFAULT_CACHE)
    if kind == "scale-free":
        if not more[0] < min(size, 100):
            raise InputError("links must be fewer than routers, and than 100")
        return generators.scale_free(size, more[0], DEFAULT_CACHE, seed=more[1])
    if kind == "field":
        _check_size(size + more[0] ** 2 // 10)
        return generators.field(size, more[0], DEFAULT_CACHE, rate, seed=more[1])
    return generators.star([2.0] * size, DEFAULT_CACHE, DEFAULT_CACHE, origin_ms=34)


def _check_size(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"it would be too large: the limit is {MAX_NODES:,} nodes")
