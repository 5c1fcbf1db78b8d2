"""Policies that rank objects by a score, or by chance."""

import heapq
import math
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import count

from forecache_agent.policies.eviction.base import Eviction, Queue, register


@register("random")
class RandomEviction(Eviction):
    """Any object is as likely to leave as any other."""

    def __init__(self) -> None:
        self._keys: list[Hashable] = []
        self._places: dict[Hashable, int] = {}

    def admit(self, key: Hashable, weight: int) -> None:
        self._places[key] = len(self._keys)
        self._keys.append(key)

    def touch(self, key: Hashable) -> None:
        pass

    def victim(self) -> Hashable:
        return self.random.choice(self._keys)

    def remove(self, key: Hashable) -> None:
        place, last = self._places.pop(key), self._keys.pop()
        if last != key:
            self._keys[place], self._places[last] = last, place


@dataclass(slots=True)
class _Record:
    ticket: int  # Of two with equal scores, the one that came first leaves.
    weight: int = 1
    uses: int = 0
    score: float = -math.inf


class _Ranked(Eviction):
    """The lowest score leaves. Scores only rise, so the heap is brought up to date at its top."""

    def __init__(self) -> None:
        self._held: dict[Hashable, _Record] = {}
        self._heap: list[tuple[float, int, Hashable]] = []
        self._tickets = count()

    def admit(self, key: Hashable, weight: int) -> None:
        self._use(record := _Record(next(self._tickets), weight))
        self._hold(key, record)

    def touch(self, key: Hashable) -> None:
        self._use(self._held[key])

    def grow(self, key: Hashable, weight: int) -> None:
        self._held[key].weight = weight

    def victim(self) -> Hashable:
        return self._lowest()

    def remove(self, key: Hashable) -> None:
        del self._held[key]
        if self._heap[0][2] == key:
            heapq.heappop(self._heap)
        self._compact()

    def _use(self, record: _Record) -> None:
        record.uses += 1
        record.score = record.uses

    def _hold(self, key: Hashable, record: _Record) -> None:
        self._held[key] = record
        heapq.heappush(self._heap, (record.score, record.ticket, key))
        self._compact()

    def _compact(self) -> None:
        if len(self._heap) > 2 * len(self._held) + 64:
            self._heap = sorted((each.score, each.ticket, key) for key, each in self._held.items())

    def _lowest(self) -> Hashable:
        while True:
            score, ticket, key = self._heap[0]
            if (now := self._held.get(key)) is None or now.ticket != ticket:
                heapq.heappop(self._heap)
            elif now.score != score:
                heapq.heapreplace(self._heap, (now.score, ticket, key))
            else:
                return key

    def _beats_lowest(self, record: _Record) -> bool:
        lowest = self._held[self._lowest()]
        return (record.score, record.ticket) > (lowest.score, lowest.ticket)


@register("in-cache-lfu")
class InCacheLfu(_Ranked):
    """The least used leaves, counting only the uses since it last came in."""

    TICK = 2.0**-36
    """Each use adds this to all later scores, so that of equals the least recently used leaves."""
    _clock = 0.0

    def _use(self, record: _Record) -> None:
        self._clock += self.TICK
        record.uses += 1
        record.score = record.uses + self._clock


@register("gdsf")
class GreedyDualSizeFrequency(_Ranked):
    """An object scores its uses over its size, plus the last victim's score (Cherkasova 1998)."""

    _clock = 0.0

    def grow(self, key: Hashable, weight: int) -> None:
        """A file's first segment is not its size, so its score falls as the others come."""
        record = self._held[key]
        record.score += record.uses / weight - record.uses / record.weight
        record.weight = weight
        self._hold(key, record)

    def victim(self) -> Hashable:
        self._clock = self._held[key := self._lowest()].score
        return key

    def _use(self, record: _Record) -> None:
        record.uses += 1
        record.score = self._clock + record.uses / record.weight


@register("lfu")
class Lfu(_Ranked):
    """The least used leaves, of equals the first seen, and that may be the newcomer.

    It also counts for objects that it does not hold. A miss counts as three hits, which is what
    Icarus's PERFECT_LFU does under LCE, so that results can be compared.
    """

    MISS, REMEMBERED = 3, 20_000

    def __init__(self) -> None:
        super().__init__()
        self._ghosts: OrderedDict[Hashable, _Record] = OrderedDict()

    def wants(self, key: Hashable, full: bool) -> bool:
        self._ghosts[key] = record = self._ghosts.pop(key, None) or _Record(next(self._tickets))
        record.score = record.uses = record.uses + self.MISS
        while len(self._ghosts) > self.REMEMBERED:
            self._ghosts.popitem(last=False)
        return not full or self._beats_lowest(record)

    def admit(self, key: Hashable, weight: int) -> None:
        record = self._ghosts.pop(key, None)
        self._hold(key, record or _Record(next(self._tickets), weight, self.MISS, self.MISS))

    def remove(self, key: Hashable) -> None:
        self._ghosts[key] = self._held[key]
        super().remove(key)


@register("saved-delay")
class SavedDelay(_Ranked):
    """It keeps the objects with the highest running mean of the delay that they save, by size.

    This is the policy of greedy path replication (Ioannidis and Yeh 2016). A miss measures the
    delay to the next copy upstream. The paper sends a probe to measure it for a hit too; here a hit
    counts the last one measured. A score is the logarithm of that mean, plus a clock of requests.
    """

    HORIZON_ROOMS = 64
    """A request fades by 1/e while others would fill the cache so many times."""

    def __init__(self) -> None:
        super().__init__()
        self._ghosts, self._clock = Queue(), 0.0
        self._history: dict[Hashable, _Record] = {}

    def wants(self, key: Hashable, full: bool) -> bool:
        if record := self._history.get(key):
            self._ghosts.take(key)
        self._history[key] = record = record or _Record(next(self._tickets))
        record.weight, record.uses = max(self.incoming, 1), max(self.saving_us, 1)
        self._ghosts.put(key, record.weight)
        self._use(record)
        for forgotten in self._ghosts.forget_history(self.capacity):
            del self._history[forgotten]
        return not full or self._beats_lowest(record)

    def admit(self, key: Hashable, weight: int) -> None:
        if record := self._history.pop(key, None):
            self._ghosts.take(key)
        else:  # It was held under the policy before.
            self._use(record := _Record(next(self._tickets), weight, max(self.saving_us, 1)))
        self._hold(key, record)

    def grow(self, key: Hashable, weight: int) -> None:
        record = self._held[key]
        record.score += math.log(record.weight / weight)
        record.weight = weight
        self._hold(key, record)

    def remove(self, key: Hashable) -> None:
        self._history[key] = record = self._held[key]
        self._ghosts.put(key, record.weight)
        super().remove(key)

    def _use(self, record: _Record) -> None:
        """Its `uses` is the delay that it saves, in microseconds."""
        self._clock += min(record.weight / max(self.capacity, 1), 1.0) / self.HORIZON_ROOMS
        gain = self._clock + math.log(record.uses / record.weight)
        record.score = max(record.score, gain) + math.log1p(math.exp(-abs(record.score - gain)))
