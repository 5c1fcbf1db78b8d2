"""An eviction policy of your own: --plugin eviction.py --strategy lce --eviction clock"""

from collections.abc import Hashable

from forecache_agent.eviction import Eviction, register


@register("clock")
class Clock(Eviction):
    """The oldest object leaves, unless it was asked for since it last came up."""

    def __init__(self) -> None:
        self.used: dict[Hashable, bool] = {}

    def admit(self, key: Hashable, weight: int) -> None:
        self.used[key] = False

    def touch(self, key: Hashable) -> None:
        self.used[key] = True

    def victim(self) -> Hashable:
        while self.used[oldest := next(iter(self.used))]:
            del self.used[oldest]
            self.used[oldest] = False
        return oldest

    def remove(self, key: Hashable) -> None:
        del self.used[key]
