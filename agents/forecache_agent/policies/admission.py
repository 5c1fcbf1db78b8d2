"""Reactive strategies, which decide which caches keep a copy of the Data that passes them.

A request is served by a cache or by the origin, and the Data then travels back to the user. The
nodes that it passes, starting with the one that served it, are called its way. A strategy is given
the way, and returns the probability of a copy at each node. The routers and the simulator run these
same classes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from forecache_runtime.plugins import Registry


class Hop(NamedTuple):
    """One node on the way from where a request was served to the user."""

    cache: int
    """The size of the node's cache, in objects or bytes, or 0 if it has no cache."""
    centrality: float = 0.0
    """The node's betweenness centrality. It is 0 unless the strategy sets `uses_centrality`."""


class Reactive(ABC):
    """The base class of reactive strategies. Each router has an instance of its own."""

    name: ClassVar[str]
    one_copy: ClassVar[bool] = False
    """If true, the caches on a way share one random draw, so at most one of them keeps a copy."""
    uses_centrality: ClassVar[bool] = False
    """If true, each `Hop` has its node's centrality, which is otherwise not computed."""

    @abstractmethod
    def chances(self, way: Sequence[Hop]) -> Sequence[float]:
        """Return the probability that each node on the Data's way keeps a copy.

        `way[0]` is the node that served the request, and `way[-1]` is the user's node. The result
        has the same length. Its first entry is ignored, and so are those of nodes with no cache.

        The result must depend on `way` alone, because it is computed once and reused.
        """

    def admits(self, name: str) -> bool:
        """Return whether to keep an object that `chances` has selected for this router.

        Override this to filter by name. Unlike `chances`, it may remember what it has seen.
        """
        return True


STRATEGIES = Registry[Reactive](
    Reactive, reserved=("none", "lce", "lcd", "probcache", "cl4m", "random")
)
register = STRATEGIES.register


def bands(strategy: Reactive, way: Sequence[Hop]) -> list[tuple[float, float]]:
    """Return, for each node, the range of a uniform draw from 0 to 1 in which it keeps a copy.

    For a `one_copy` strategy the ranges do not overlap. Otherwise they all start at 0.
    """
    chances = list(strategy.chances(way))
    if len(chances) != len(way):
        raise ValueError(f"{len(chances)} chances were given for a way of {len(way)} nodes")
    ranges = [(0.0, 0.0)]
    low = 0.0
    for hop, chance in zip(way[1:], chances[1:], strict=True):
        ranges.append((low, low + (float(chance) if hop.cache else 0)))
        low = ranges[-1][1] if strategy.one_copy else 0.0
    return ranges


def _caches(way: Sequence[Hop]) -> list[int]:
    """Return the indices of the nodes that have a cache, leaving out the node that served."""
    return [place for place, hop in enumerate(way) if place and hop.cache]


@register("none")
class Never(Reactive):
    """Keep no copy anywhere."""

    def chances(self, way: Sequence[Hop]) -> list[float]:
        return [0] * len(way)


@register("lce")
class Everywhere(Reactive):
    """Leave a copy in every cache on the way, which is NDN's default.

    Unlike most strategies, this one also leaves copies on the way back from a steered request.
    """

    def chances(self, way: Sequence[Hop]) -> list[float]:
        return [1] * len(way)


@register("lcd")
class CopyDown(Reactive):
    """Leave a copy only in the first cache below the node that served (Laoutaris et al. 2006)."""

    def chances(self, way: Sequence[Hop]) -> list[float]:
        first = _caches(way)[:1]
        return [place in first for place in range(len(way))]


@register("probcache")
class ProbCache(Reactive):
    """Leave copies at random, favouring caches near the user (Psaras et al. 2014).

    A cache's probability is the product of two factors. The first is the cache capacity on the rest
    of the way, relative to ten times its own size (the paper's T_tw is 10). The second grows with
    the share of the way's caches that the Data has passed.
    """

    def chances(self, way: Sequence[Hop]) -> list[float]:
        total = sum(hop.cache > 0 for hop in way)
        chances = [0.0] * len(way)
        for passed, place in enumerate(_caches(way), start=1):
            ahead = sum(hop.cache for hop in way[place - 1 :])
            chances[place] = ahead / (10 * way[place].cache) * (passed / total) ** total
        return chances


@register("cl4m")
class MostCentral(Reactive):
    """Leave a copy in the cache with the highest betweenness centrality (Chai et al. 2012).

    The paper calls this "cache less for more". A tie goes to the cache nearest the user.
    """

    uses_centrality = True

    def chances(self, way: Sequence[Hop]) -> list[float]:
        best = max(_caches(way), key=lambda place: (way[place].centrality, place), default=0)
        return [place == best for place in range(len(way))]


@register("random")
class RandomChoice(Reactive):
    """Leave a copy in one cache on the way, chosen uniformly at random."""

    one_copy = True

    def chances(self, way: Sequence[Hop]) -> list[float]:
        return [1 / max(len(_caches(way)), 1)] * len(way)


@register("bernoulli")
class Bernoulli(Reactive):
    """Leave a copy in each cache with probability 0.2 ("Prob" in Laoutaris et al. 2006)."""

    def chances(self, way: Sequence[Hop]) -> list[float]:
        return [0.2] * len(way)


@register("edge")
class Edge(Reactive):
    """Leave a copy only in the first cache that the request reached (Fayazbakhsh et al. 2013).

    After a miss there, the request skips every other cache, and so goes to the origin. The
    exception is when the controller has assigned each name to a cache by a hash. The request then
    tries the other caches too, and the first cache still keeps a copy.
    """

    def chances(self, way: Sequence[Hop]) -> list[float]:
        last = _caches(way)[-1:]
        return [place in last for place in range(len(way))]


@register("partition")
class Partition(Never):
    """Send all of a node's requests to one cache, which alone is asked and keeps a copy.

    The controller chooses that cache, and makes it the node's default target for steering. The
    forwarder recognises this class and stores the copy, so `chances` selects no node.
    """
