"""Eviction policies that evict the object with the lowest score, and random eviction."""

import heapq
import math
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import count

from forecache_agent.policies.eviction.base import Eviction, Queue, register


@register("random")
class RandomEviction(Eviction):
    """Evict an object chosen uniformly at random."""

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
        place = self._places.pop(key)
        last = self._keys.pop()
        if last != key:
            self._keys[place] = last
            self._places[last] = place


@dataclass(slots=True)
class _Record:
    """What a ranking policy knows of one object."""

    ticket: int  # the order of arrival; of two objects with equal scores, the earlier is evicted
    weight: int = 1
    uses: int = 0
    score: float = -math.inf
    saving_us: int = 0  # the delay that a hit saves, which only SavedDelay uses


class _Ranked(Eviction):
    """The base of policies that evict the object with the lowest score.

    Objects are kept in a min-heap that is updated lazily. A hit only raises the score in the
    object's record, and a removal only deletes the record. An outdated heap entry is corrected or
    dropped when it reaches the top. A policy that lowers a score must call `_hold` again.
    """

    def __init__(self) -> None:
        self._held: dict[Hashable, _Record] = {}
        self._heap: list[tuple[float, int, Hashable]] = []
        self._tickets = count()

    def admit(self, key: Hashable, weight: int) -> None:
        record = _Record(next(self._tickets), weight)
        self._use(record)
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
        """Update an object's score for one more request. Subclasses define their score here."""
        record.uses += 1
        record.score = record.uses

    def _hold(self, key: Hashable, record: _Record) -> None:
        self._held[key] = record
        heapq.heappush(self._heap, (record.score, record.ticket, key))
        self._compact()

    def _compact(self) -> None:
        """Rebuild the heap if most of its entries are outdated."""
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
    """Evict the least frequently used object, counting only its uses since it entered the cache."""

    TICK = 2.0**-36
    """Each request adds this to all later scores, so a tie evicts the least recently used."""
    _tie_break = 0.0

    def _use(self, record: _Record) -> None:
        self._tie_break += self.TICK
        record.uses += 1
        record.score = record.uses + self._tie_break


@register("gdsf")
class GreedyDualSizeFrequency(_Ranked):
    """Greedy-Dual-Size-Frequency, which favours small, popular objects (Cherkasova 1998).

    On each request, an object's score is set to its uses divided by its weight, plus the score of
    the last victim. That last term only rises, so objects that are no longer requested fall behind.
    """

    _last_victim_score = 0.0

    def grow(self, key: Hashable, weight: int) -> None:
        """Rescore a file as its segments arrive, since it was admitted at the size of the first."""
        record = self._held[key]
        record.score += record.uses / weight - record.uses / record.weight
        record.weight = weight
        self._hold(key, record)

    def victim(self) -> Hashable:
        key = self._lowest()
        self._last_victim_score = self._held[key].score
        return key

    def _use(self, record: _Record) -> None:
        record.uses += 1
        record.score = self._last_victim_score + record.uses / record.weight


@register("lfu")
class Lfu(_Ranked):
    """Evict the least frequently used object, counting its uses both in and out of the cache.

    A new object is refused if its count is the lowest. A tie evicts the object that was seen first.
    A miss counts as three hits, because that is what Icarus's PERFECT_LFU does under LCE, and so
    the results can be compared.
    """

    MISS = 3
    """The number of uses that one miss counts as."""
    REMEMBERED = 20_000
    """The most objects outside the cache whose counts are kept."""

    def __init__(self) -> None:
        super().__init__()
        self._ghosts: OrderedDict[Hashable, _Record] = OrderedDict()

    def wants(self, key: Hashable, full: bool) -> bool:
        record = self._ghosts.pop(key, None) or _Record(next(self._tickets))
        self._ghosts[key] = record
        record.uses += self.MISS
        record.score = record.uses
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
    """Keep the objects that save the most delay for their weight.

    This is the policy of greedy path replication (Ioannidis and Yeh 2016). Each object has an
    exponentially weighted average of the delay that its requests save. A miss measures the delay to
    the next copy upstream. The paper sends a probe to measure it on a hit too, whereas here a hit
    reuses the last measurement.

    Decaying every average on each request would be slow. A score is therefore the logarithm of the
    average plus the total decay so far, which gives the same ranking and changes only on a request.
    """

    HORIZON_ROOMS = 64
    """A request's effect falls to 1/e once later requests weigh this many times the capacity."""

    def __init__(self) -> None:
        super().__init__()
        self._ghosts = Queue()
        self._total_decay = 0.0
        self._history: dict[Hashable, _Record] = {}

    def wants(self, key: Hashable, full: bool) -> bool:
        if record := self._history.get(key):
            self._ghosts.take(key)
        record = record or _Record(next(self._tickets))
        self._history[key] = record
        record.weight = max(self.incoming, 1)
        record.saving_us = max(self.saving_us, 1)
        self._ghosts.put(key, record.weight)
        self._use(record)
        for forgotten in self._ghosts.forget_history(self.capacity):
            del self._history[forgotten]
        return not full or self._beats_lowest(record)

    def admit(self, key: Hashable, weight: int) -> None:
        if record := self._history.pop(key, None):
            self._ghosts.take(key)
        else:  # The object was cached before this policy took over.
            record = _Record(next(self._tickets), weight, saving_us=max(self.saving_us, 1))
            self._use(record)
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
        self._total_decay += min(record.weight / max(self.capacity, 1), 1.0) / self.HORIZON_ROOMS
        gain = self._total_decay + math.log(record.saving_us / record.weight)
        # This is log(exp(score) + exp(gain)), in a form that cannot overflow.
        record.score = max(record.score, gain) + math.log1p(math.exp(-abs(record.score - gain)))
