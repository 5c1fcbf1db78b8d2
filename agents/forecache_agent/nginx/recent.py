"""A bounded set whose members expire."""

import time
from collections import OrderedDict
from collections.abc import Hashable


class Recent:
    """A set in which a key stays for `lifetime_s` after it was last noted.

    If there are more than `most` keys, the oldest are forgotten early.
    """

    def __init__(self, lifetime_s: float, most: int = 20_000) -> None:
        self._lifetime_s = lifetime_s
        self._most = most
        self._noted_at: OrderedDict[Hashable, float] = OrderedDict()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._noted_at and self.noted_since(key, time.monotonic() - self._lifetime_s)

    def noted_since(self, key: Hashable, moment: float) -> bool:
        """Return whether a key was noted at or after a `time.monotonic` moment, even if expired."""
        return key in self._noted_at and self._noted_at[key] >= moment

    def note(self, key: Hashable) -> None:
        self._noted_at[key] = time.monotonic()
        self._noted_at.move_to_end(key)
        if len(self._noted_at) > self._most:
            self._noted_at.popitem(last=False)

    def clear(self) -> None:
        self._noted_at.clear()

    def forget(self, key: Hashable) -> None:
        self._noted_at.pop(key, None)
