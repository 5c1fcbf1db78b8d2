"""A reactive strategy of your own: --plugin reactive.py --strategy second-chance"""

from collections.abc import Sequence

from forecache_agent.reactive import Hop, Reactive, register


@register("second-chance")
class SecondChance(Reactive):
    """Any cache on the way may keep an object, but only when it passes for a second time."""

    def __init__(self) -> None:
        self.seen: set[str] = set()

    def chances(self, way: Sequence[Hop]) -> list[float]:
        return [1.0] * len(way)

    def admits(self, name: str) -> bool:
        if name in self.seen:
            return True
        if len(self.seen) >= 100:
            self.seen.clear()
        self.seen.add(name)
        return False
