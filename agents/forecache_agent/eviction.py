"""Which object leaves the reactive part of a store."""

from collections import OrderedDict


class Lru:
    def __init__(self) -> None:
        self._order: OrderedDict[bytes, None] = OrderedDict()
        self.touch = self._order.move_to_end

    def admit(self, key: bytes) -> None:
        self._order[key] = None

    def remove(self, key: bytes) -> None:
        del self._order[key]

    def victim(self) -> bytes:
        return next(iter(self._order))
