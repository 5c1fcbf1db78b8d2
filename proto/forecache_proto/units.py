"""Sizes in bytes, and cache capacities, as users write them."""

import re
from dataclasses import dataclass

BYTE_UNITS = {"b": 1, "byte": 1, "bytes": 1} | {
    f"{letter}{suffix}": base**power
    for power, letter in enumerate("kmgt", start=1)
    for suffix, base in (("b", 1000), ("ib", 1024))
}
SLOT_TICKS = 10_000
"""Reports give times in ticks, of which a slot has this many."""
_AMOUNT = re.compile(r"\s*([0-9]{1,18}(?:\.[0-9]*)?)\s*([a-z]*)\s*")
_LARGEST = 1 << 62


@dataclass(frozen=True, slots=True)
class Capacity:
    """The size of a cache: a count of objects, or bytes of content."""

    amount: int = 0
    in_bytes: bool = False

    @classmethod
    def parse(cls, text: str) -> "Capacity":
        """Read `100` as objects, and `64MiB` or `1.5 GB` as bytes."""
        if match := _AMOUNT.fullmatch(text.lower()):
            amount = float(match[1])
            unit = match[2]
            if not unit and amount.is_integer():
                return cls(int(amount))
            if unit in BYTE_UNITS and amount * BYTE_UNITS[unit] < _LARGEST:
                return cls(round(amount * BYTE_UNITS[unit]), in_bytes=True)
        raise ValueError("write a count of objects, such as 100, or bytes, such as 64MiB")

    def weight(self, size_bytes: int) -> int:
        """Return how much of this capacity an object of this size takes."""
        return max(size_bytes, 1) if self.in_bytes else 1

    def __str__(self) -> str:
        return f"{self.amount}B" if self.in_bytes else str(self.amount)
