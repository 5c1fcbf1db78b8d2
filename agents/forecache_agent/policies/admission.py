"""Which caches keep a copy of Data that passes them. The simulator runs these same classes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from forecache_runtime.plugins import Registry


class Hop(NamedTuple):
    cache: int  # its size; 0 if the node has none
    centrality: float = 0.0  # its betweenness, if the strategy uses that


class Reactive(ABC):
    """One instance serves one router."""

    name: ClassVar[str]
    one_copy: ClassVar[bool] = False
    """Whether the caches on a way share one draw, so that at most one of them keeps a copy."""
    uses_centrality: ClassVar[bool] = False

    @abstractmethod
    def chances(self, way: Sequence[Hop]) -> Sequence[float]:
        """For each node on the Data's way, from where it was served, the chance of a copy there.

        It must depend on `way` alone. The chances of the first node, and of nodes with no cache,
        are not used.
        """

    def admits(self, name: str) -> bool:
        """Asked last, of an object that this router is about to keep. It may remember names."""
        return True


STRATEGIES = Registry[Reactive](
    Reactive, reserved=("none", "lce", "lcd", "probcache", "cl4m", "random")
)
register = STRATEGIES.register


def bands(strategy: Reactive, way: Sequence[Hop]) -> list[tuple[float, float]]:
    """For each node, the range of uniform draws with which it keeps a copy."""
    chances = list(strategy.chances(way))
    if len(chances) != len(way):
        raise ValueError(f"{len(chances)} chances were given for a way of {len(way)} nodes")
    ranges, low = [(0.0, 0.0)], 0.0
    for hop, chance in zip(way[1:], chances[1:], strict=True):
        ranges.append((low, low + (float(chance) if hop.cache else 0)))
        low = ranges[-1][1] if strategy.one_copy else 0.0
    return ranges


def _caches(way: Sequence[Hop]) -> list[int]:
    return [place for place, hop in enumerate(way) if place and hop.cache]


@register("none")
class Never(Reactive):
    """No copy anywhere."""

    def chances(self, way: Sequence[Hop]) -> list[float]:
        return [0] * len(way)


@register("lce")
class Everywhere(Reactive):
    """Leave a copy everywhere, as NDN does. It alone also applies where a request was steered."""

    def chances(self, way: Sequence[Hop]) -> list[float]:
        return [1] * len(way)


@register("lcd")
class CopyDown(Reactive):
    """Leave a copy one cache down from the hit (Laoutaris et al. 2006)."""

    def chances(self, way: Sequence[Hop]) -> list[float]:
        first = _caches(way)[:1]
        return [place in first for place in range(len(way))]


@register("probcache")
class ProbCache(Reactive):
    """Likelier near the user, and where much room lies ahead (Psaras et al. 2014), with T_tw 10."""

    def chances(self, way: Sequence[Hop]) -> list[float]:
        total, chances = sum(hop.cache > 0 for hop in way), [0.0] * len(way)
        for passed, place in enumerate(_caches(way), start=1):
            ahead = sum(hop.cache for hop in way[place - 1 :])
            chances[place] = ahead / (10 * way[place].cache) * (passed / total) ** total
        return chances


@register("cl4m")
class MostCentral(Reactive):
    """Cache less for more: the most central cache, nearest the user (Chai et al. 2012)."""

    uses_centrality = True

    def chances(self, way: Sequence[Hop]) -> list[float]:
        best = max(_caches(way), key=lambda place: (way[place].centrality, place), default=0)
        return [place == best for place in range(len(way))]


@register("random")
class RandomChoice(Reactive):
    """One cache on the way, at random."""

    one_copy = True

    def chances(self, way: Sequence[Hop]) -> list[float]:
        return [1 / max(len(_caches(way)), 1)] * len(way)


@register("bernoulli")
class Bernoulli(Reactive):
    """Each cache on the way, with a chance of a fifth (Laoutaris et al. 2006, as "Prob")."""

    def chances(self, way: Sequence[Hop]) -> list[float]:
        return [0.2] * len(way)


@register("edge")
class Edge(Reactive):
    """The first cache that the request met (Fayazbakhsh et al. 2013).

    It applies however the request was steered from there. With no homes, no other cache is asked.
    """

    def chances(self, way: Sequence[Hop]) -> list[float]:
        last = _caches(way)[-1:]
        return [place in last for place in range(len(way))]


@register("partition")
class Partition(Never):
    """Each node's requests go to one cache, which alone is asked and keeps a copy.

    The controller assigns that cache, as the node's spread.
    """
