"""Eviction policies that keep objects in one or more queues.

Several of them also keep ghosts. A ghost is the key of an object that has been evicted, kept so
that the policy can recognise the object if it is requested again soon.
"""

from collections import OrderedDict
from collections.abc import Hashable

from forecache_agent.policies.eviction.base import Eviction, Queue, register


@register("fifo")
class Fifo(Eviction):
    """First in, first out: evict the object that entered the cache first."""

    def __init__(self) -> None:
        self._order: OrderedDict[Hashable, None] = OrderedDict()

    def admit(self, key: Hashable, weight: int) -> None:
        self._order[key] = None

    def touch(self, key: Hashable) -> None:
        pass

    def victim(self) -> Hashable:
        return next(iter(self._order))

    def remove(self, key: Hashable) -> None:
        del self._order[key]


@register("lru")
class Lru(Fifo):
    """Evict the least recently used object."""

    def __init__(self) -> None:
        super().__init__()
        # Binding the method directly saves a Python call on every hit.
        self.touch = self._order.move_to_end  # type: ignore[method-assign]

    def grow(self, key: Hashable, weight: int) -> None:
        self._order.move_to_end(key)  # A new segment shows that the object is in use.


class _TwoQueues(Eviction):
    """The base of policies with a trial queue for new objects and a main queue for proven ones."""

    def __init__(self) -> None:
        self._trial = Queue()
        self._main = Queue()

    def _queue_of(self, key: Hashable) -> Queue:
        return self._main if key in self._main.keys else self._trial

    def grow(self, key: Hashable, weight: int) -> None:
        self._queue_of(key).put(key, weight)

    def remove(self, key: Hashable) -> None:
        self._queue_of(key).take(key)

    def _demote_down_to(self, main_weight: int) -> None:
        """Move the main queue's oldest objects to the trial queue, until it weighs at most this."""
        while self._main.weight > main_weight:
            oldest = self._main.oldest()
            self._trial.put(oldest, self._main.take(oldest))


@register("slru")
class SegmentedLru(_TwoQueues):
    """Segmented LRU, which protects objects that have had a hit (Karedla et al. 1994).

    A new object enters the trial queue, and a hit moves it to the main queue. The main queue may
    take half of the cache, and its least recently used objects fall back to the trial queue.
    Victims come from the trial queue, so a scan of new objects cannot flush the cache.
    """

    def admit(self, key: Hashable, weight: int) -> None:
        self._trial.put(key, weight)

    def touch(self, key: Hashable) -> None:
        self._main.put(key, self._queue_of(key).take(key))
        self._demote_down_to(self.capacity // 2)

    def victim(self) -> Hashable:
        return (self._trial if self._trial.keys else self._main).oldest()


@register("s3fifo")
class S3Fifo(_TwoQueues):
    """S3-FIFO, which quickly evicts objects that are used only once (Yang et al. 2023).

    A new object enters the trial queue, which has about a tenth of the cache. On reaching that
    queue's end, it moves to the main queue if it has had two hits. Otherwise it is evicted and
    leaves a ghost, and an object that returns while it has a ghost enters the main queue directly.
    An object at the end of the main queue goes round once more for each hit that it has had, up to
    three.
    """

    def __init__(self) -> None:
        super().__init__()
        self._ghosts = Queue()
        self._returning = False
        self._uses: dict[Hashable, int] = {}

    def wants(self, key: Hashable, full: bool) -> bool:
        if returning := key in self._ghosts.keys:
            self._ghosts.take(key)
        self._returning = returning
        return True

    def admit(self, key: Hashable, weight: int) -> None:
        (self._main if self._returning else self._trial).put(key, weight)
        self._uses[key] = 0
        self._returning = False

    def touch(self, key: Hashable) -> None:
        self._uses[key] = min(self._uses[key] + 1, 3)

    def victim(self) -> Hashable:
        trial = self._trial
        main = self._main
        uses = self._uses
        main_room = self.capacity - self.capacity // 10
        from_trial = main.weight <= main_room
        while from_trial and trial.keys:
            if uses[key := trial.oldest()] < 2:
                self._ghosts.put(key, trial.keys[key])
                while self._ghosts.weight > main_room:
                    self._ghosts.take(self._ghosts.oldest())
                return key
            main.put(key, trial.take(key))
            uses[key] = 0
        while uses[key := main.oldest()]:
            main.keys.move_to_end(key)
            uses[key] -= 1
        return key

    def remove(self, key: Hashable) -> None:
        super().remove(key)
        del self._uses[key]


@register("sieve")
class Sieve(_TwoQueues):
    """SIEVE, a FIFO queue in which a moving hand spares the objects that were hit.

    A hit marks an object as visited. To evict, the hand moves from older objects to newer ones,
    clears the marks that it passes, and stops at the first unmarked object (Zhang et al. 2024).
    Here the trial queue holds the objects from the hand onward, and the main queue those that it
    has passed. The two are swapped when the hand reaches the end.
    """

    def __init__(self) -> None:
        super().__init__()
        self._visited: set[Hashable] = set()

    def admit(self, key: Hashable, weight: int) -> None:
        self._trial.put(key, weight)

    def touch(self, key: Hashable) -> None:
        self._visited.add(key)

    def victim(self) -> Hashable:
        while (key := self._trial.oldest()) in self._visited:
            self._visited.remove(key)
            self._main.put(key, self._trial.take(key))
            self._wrap_hand()
        return key

    def remove(self, key: Hashable) -> None:
        super().remove(key)
        self._visited.discard(key)
        self._wrap_hand()

    def _wrap_hand(self) -> None:
        if not self._trial.keys:
            self._trial, self._main = self._main, self._trial


@register("climb")
class Climb(Eviction):
    """CLIMB, which keeps objects in a list and moves one up a place on each hit.

    A new object starts at the bottom, and the bottom object is evicted (Starobinski and Tse 2001).
    """

    def __init__(self) -> None:
        # A circular doubly linked list. The key None lies above the top and below the bottom.
        self._above: dict[Hashable, Hashable] = {None: None}
        self._below: dict[Hashable, Hashable] = {None: None}

    def admit(self, key: Hashable, weight: int) -> None:
        self._put_above(None, key)

    def touch(self, key: Hashable) -> None:
        if (above := self._above[key]) is not None:
            self.remove(key)
            self._put_above(above, key)

    def victim(self) -> Hashable:
        return self._above[None]

    def remove(self, key: Hashable) -> None:
        above = self._above.pop(key)
        below = self._below.pop(key)
        self._below[above] = below
        self._above[below] = above

    def _put_above(self, below: Hashable, key: Hashable) -> None:
        above = self._above[below]
        self._above[key] = above
        self._below[key] = below
        self._below[above] = self._above[below] = key


@register("arc")
class AdaptiveReplacement(_TwoQueues):
    """The adaptive replacement cache, ARC (Megiddo and Modha 2003).

    The trial queue holds objects that were requested once, and the main queue those requested
    again. Both are in LRU order, and each has a queue of ghosts. A request for a ghost shows that
    its queue was too small, so that queue's target share of the cache grows. As in libCacheSim, the
    size of that step does not depend on the object's size.
    """

    def __init__(self) -> None:
        super().__init__()
        self._trial_ghosts = Queue()
        self._main_ghosts = Queue()
        self._target = 0.0  # the weight that the trial queue should have; p in the paper
        self._returns_from: Queue | None = None  # the ghost queue in which the new object was found

    def wants(self, key: Hashable, full: bool) -> bool:
        recent = self._trial_ghosts
        frequent = self._main_ghosts
        self._returns_from = None
        if key in recent.keys:
            step = max(frequent.weight / recent.weight, 1)
            self._returns_from = recent
            self._target = min(self._target + step, self.capacity)
        elif key in frequent.keys:
            step = max(recent.weight / frequent.weight, 1)
            self._returns_from = frequent
            self._target = max(self._target - step, 0)
        if self._returns_from:
            self._returns_from.take(key)
        return True

    def admit(self, key: Hashable, weight: int) -> None:
        (self._main if self._returns_from else self._trial).put(key, weight)
        self._returns_from = None

    def touch(self, key: Hashable) -> None:
        self._main.put(key, self._queue_of(key).take(key))

    def victim(self) -> Hashable:
        """Trim the ghosts, and evict from the queue that is above its target weight."""
        trial = self._trial
        main = self._main
        recent = self._trial_ghosts
        frequent = self._main_ghosts
        known = trial.weight + main.weight + recent.weight + frequent.weight
        if not self._returns_from and trial.weight + recent.weight + self.incoming > self.capacity:
            if recent.keys:
                recent.take(recent.oldest())
            elif trial.keys:
                return trial.oldest()
        elif not self._returns_from and frequent.keys and known >= 2 * self.capacity:
            frequent.take(frequent.oldest())
        is_tied = trial.weight == self._target and self._returns_from is frequent
        is_over = trial.weight > self._target or is_tied or not main.keys
        source, ghosts = (trial, recent) if trial.keys and is_over else (main, frequent)
        key = source.oldest()
        ghosts.put(key, source.keys[key])
        while ghosts.weight > 2 * self.capacity:
            ghosts.take(ghosts.oldest())
        return key


@register("w-tinylfu")
class WindowTinyLfu(_TwoQueues):
    """W-TinyLFU, which admits objects to the main cache by frequency (Einziger et al. 2017).

    A new object enters an LRU window that has 1% of the cache. The rest is a segmented LRU, of
    which four fifths is protected. An object that leaves the window enters that part only if it has
    been requested more often than the object that it would evict.

    All counts are halved periodically, so that old popularity fades. The paper estimates them with
    a sketch, whereas here they are exact for a bounded history. As in libCacheSim, hits in the
    window are not counted, and an object is counted once more when it leaves the window.
    """

    SAMPLE_ROOMS = 20
    """Counts halve each time the counted requests add up to this many times the capacity."""

    def __init__(self) -> None:
        super().__init__()
        self._window = Queue()
        self._ghosts = Queue()
        self._halvings = 0.0  # how often counts have halved; the fraction is progress to the next
        # Each object's count, and the number of halvings when it was stored. Later halvings are
        # applied when the count is read.
        self._counts: dict[Hashable, tuple[int, int]] = {}

    def wants(self, key: Hashable, full: bool) -> bool:
        """Accept any object that fits in the window, and compare a larger one with its victim.

        The larger object cannot wait in the window. It is accepted only if it has had more requests
        per unit of weight than the object that it would evict.
        """
        main = self._trial if self._trial.keys else self._main
        if not (full and main.keys) or self.incoming <= self.capacity - self._main_room():
            return True
        victim = main.oldest()
        uses = self._frequency(key) + 1
        if uses * main.keys[victim] > self._frequency(victim) * self.incoming:
            return True
        if key in self._ghosts.keys:
            self._ghosts.take(key)
        self._count(key, 0)
        self._remember(key, self.incoming)
        return False

    def admit(self, key: Hashable, weight: int) -> None:
        if key in self._ghosts.keys:
            self._ghosts.take(key)
        self._window.put(key, weight)
        self._count(key, weight)

    def touch(self, key: Hashable) -> None:
        queue = self._queue_of(key)
        if queue is self._window:
            queue.put(key, queue.take(key))
            return
        weight = queue.take(key)
        self._count(key, weight)
        self._main.put(key, weight)
        self._demote_down_to(self._main_room() * 4 // 5)

    def victim(self) -> Hashable:
        """Return the window's oldest object or the main part's, whichever is used less."""
        window = self._window
        trial = self._trial
        main = self._main
        while window.keys:
            candidate = window.oldest()
            weight = window.keys[candidate]
            if trial.weight + main.weight + weight > self._main_room():
                break
            trial.put(candidate, window.take(candidate))
            self._count(candidate, 0)
        if not trial.keys and not main.keys:
            self._count(candidate, 0)
            return candidate
        victim = (trial if trial.keys else main).oldest()
        if window.keys:
            loses = self._frequency(candidate) <= self._frequency(victim)
            self._count(candidate, 0)
            if loses:
                return candidate
            trial.put(candidate, window.take(candidate))
        return victim

    def remove(self, key: Hashable) -> None:
        self._remember(key, self._queue_of(key).take(key))

    def _remember(self, key: Hashable, weight: int) -> None:
        """Keep a ghost of an object, so that its count outlasts its stay in the cache."""
        self._ghosts.put(key, weight)
        for forgotten in self._ghosts.forget_history(self.capacity):
            del self._counts[forgotten]

    def _queue_of(self, key: Hashable) -> Queue:
        return self._window if key in self._window.keys else super()._queue_of(key)

    def _main_room(self) -> int:
        return max(self.capacity - max(self.capacity // 100, 1), 0)

    def _count(self, key: Hashable, weight: int) -> None:
        """Add one to an object's count, and bring the next halving nearer by `weight`."""
        self._halvings += weight / (self.SAMPLE_ROOMS * max(self.capacity, 1))
        self._counts[key] = self._frequency(key) + 1, int(self._halvings)

    def _frequency(self, key: Hashable) -> int:
        uses, halvings = self._counts.get(key, (0, 0))
        return uses >> (int(self._halvings) - halvings)
