"""Matching the headings of columns and attributes, however they are spelt."""

import re
from functools import lru_cache


@lru_cache(maxsize=4096)
def heading(cell: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", cell.casefold())
