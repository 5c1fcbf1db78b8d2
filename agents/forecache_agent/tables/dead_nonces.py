"""The dead nonce list, which detects an Interest that loops back after its entry has gone."""

from collections import OrderedDict

LIFETIME_S = 6
MAX_NONCES = 65_536


class DeadNonces:
    """The names and nonces of recently finished Interests, each kept for a few seconds."""

    def __init__(self) -> None:
        self.expiries: OrderedDict[int, float] = OrderedDict()  # by a hash of name and nonce

    def add(self, name: bytes, nonce: bytes, now: float) -> None:
        expiries = self.expiries
        key = hash((name, nonce))
        expiries[key] = now + LIFETIME_S
        expiries.move_to_end(key)
        while len(expiries) > MAX_NONCES or next(iter(expiries.values())) <= now:
            expiries.popitem(last=False)

    def has(self, name: bytes, nonce: bytes, now: float) -> bool:
        return self.expiries.get(hash((name, nonce)), now) > now
