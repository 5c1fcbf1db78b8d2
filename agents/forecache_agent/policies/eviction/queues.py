"""Policies that keep objects in one or more queues."""

from collections import OrderedDict
from collections.abc import Hashable

from forecache_agent.policies.eviction.base import Eviction, Queue, register


@register("fifo")
class Fifo(Eviction):
    """The object that came first leaves."""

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
    """The least recently used object leaves."""

    def __init__(self) -> None:
        super().__init__()
        self.touch = self._order.move_to_end  # type: ignore[method-assign]

    def grow(self, key: Hashable, weight: int) -> None:
        self._order.move_to_end(key)  # A stream that is being watched is in use.


class _TwoQueues(Eviction):
    def __init__(self) -> None:
        self._trial, self._main = Queue(), Queue()

    def _queue_of(self, key: Hashable) -> Queue:
        return self._main if key in self._main.keys else self._trial

    def grow(self, key: Hashable, weight: int) -> None:
        self._queue_of(key).put(key, weight)

    def remove(self, key: Hashable) -> None:
        self._queue_of(key).take(key)


@register("slru")
class SegmentedLru(_TwoQueues):
    """A hit moves an object to the protected half (Karedla et al. 1994)."""

    def admit(self, key: Hashable, weight: int) -> None:
        self._trial.put(key, weight)

    def touch(self, key: Hashable) -> None:
        self._main.put(key, self._queue_of(key).take(key))
        while self._main.weight > self.capacity // 2:
            self._trial.put(oldest := self._main.oldest(), self._main.take(oldest))

    def victim(self) -> Hashable:
        return (self._trial if self._trial.keys else self._main).oldest()


@register("s3fifo")
class S3Fifo(_TwoQueues):
    """A small queue of a tenth, a main queue, and ghosts of what left early (Yang et al. 2023)."""

    def __init__(self) -> None:
        super().__init__()
        self._ghosts, self._returning = Queue(), False
        self._uses: dict[Hashable, int] = {}

    def wants(self, key: Hashable, full: bool) -> bool:
        if returning := key in self._ghosts.keys:
            self._ghosts.take(key)
        self._returning = returning
        return True

    def admit(self, key: Hashable, weight: int) -> None:
        (self._main if self._returning else self._trial).put(key, weight)
        self._uses[key], self._returning = 0, False

    def touch(self, key: Hashable) -> None:
        self._uses[key] = min(self._uses[key] + 1, 3)

    def victim(self) -> Hashable:
        trial, main, uses = self._trial, self._main, self._uses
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
    """A hand passes over the objects that were hit, and takes the first that was not.

    From Zhang et al. 2024. One queue has the objects from the hand on, and the other those passed.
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
    """A hit moves an object up one place. The bottom one leaves, and a newcomer starts there.

    From Starobinski and Tse 2001.
    """

    def __init__(self) -> None:
        # A ring, in which None is above the top and below the bottom.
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
        above, below = self._above.pop(key), self._below.pop(key)
        self._below[above], self._above[below] = below, above

    def _put_above(self, below: Hashable, key: Hashable) -> None:
        above = self._above[below]
        self._above[key], self._below[key] = above, below
        self._below[above] = self._above[below] = key


@register("arc")
class AdaptiveReplacement(_TwoQueues):
    """A queue for objects seen once, and one for those seen again (Megiddo and Modha 2003).

    Each has ghosts of what it lost, and a miss on a ghost gives its queue more of the room. As in
    libCacheSim, that step is not scaled by the object's size.
    """

    def __init__(self) -> None:
        super().__init__()
        self._trial_ghosts, self._main_ghosts = Queue(), Queue()
        self._target = 0.0  # the paper's p: the weight that the first queue should have
        self._returns_from: Queue | None = None

    def wants(self, key: Hashable, full: bool) -> bool:
        recent, frequent, self._returns_from = self._trial_ghosts, self._main_ghosts, None
        if key in recent.keys:
            step, self._returns_from = max(frequent.weight / recent.weight, 1), recent
            self._target = min(self._target + step, self.capacity)
        elif key in frequent.keys:
            step, self._returns_from = max(recent.weight / frequent.weight, 1), frequent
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
        trial, main, recent, frequent = (
            self._trial,
            self._main,
            self._trial_ghosts,
            self._main_ghosts,
        )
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
        ghosts.put(key := source.oldest(), source.keys[key])
        while ghosts.weight > 2 * self.capacity:
            ghosts.take(ghosts.oldest())
        return key


@register("w-tinylfu")
class WindowTinyLfu(_TwoQueues):
    """Newcomers wait in a window of 1%, and go on only if used more often than the main's victim.

    From Einziger et al. 2017. The main part is a segmented LRU, four fifths of it protected. Counts
    are exact, for a bounded history, where the paper has a sketch. They halve now and then.
    As in libCacheSim, an object counts once more as it leaves the window, and not for hits in it.
    """

    SAMPLE_ROOMS = 20
    """Counts halve each time that requests would have filled the cache so many times."""

    def __init__(self) -> None:
        super().__init__()
        self._window, self._ghosts, self._clock = Queue(), Queue(), 0.0
        self._counts: dict[Hashable, tuple[int, int]] = {}  # with the halvings that each has had

    def wants(self, key: Hashable, full: bool) -> bool:
        """An object that is larger than the window must beat the main's victim at once, by size."""
        main = self._trial if self._trial.keys else self._main
        if not (full and main.keys) or self.incoming <= self.capacity - self._main_room():
            return True
        victim, uses = main.oldest(), self._frequency(key) + 1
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
        self._count(key, weight := queue.take(key))
        self._main.put(key, weight)
        while self._main.weight > self._main_room() * 4 // 5:
            self._trial.put(oldest := self._main.oldest(), self._main.take(oldest))

    def victim(self) -> Hashable:
        window, trial, main = self._window, self._trial, self._main
        while window.keys:
            weight = window.keys[candidate := window.oldest()]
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
        self._ghosts.put(key, weight)
        for forgotten in self._ghosts.forget_history(self.capacity):
            del self._counts[forgotten]

    def _queue_of(self, key: Hashable) -> Queue:
        return self._window if key in self._window.keys else super()._queue_of(key)

    def _main_room(self) -> int:
        return max(self.capacity - max(self.capacity // 100, 1), 0)

    def _count(self, key: Hashable, weight: int) -> None:
        self._clock += weight / (self.SAMPLE_ROOMS * max(self.capacity, 1))
        self._counts[key] = self._frequency(key) + 1, int(self._clock)

    def _frequency(self, key: Hashable) -> int:
        uses, halvings = self._counts.get(key, (0, 0))
        return uses >> int(self._clock) - halvings
