"""Reading the datapath ids and the port numbers that a network file states."""

import re

from forecache.errors import InputError, quoted
from forecache.formats.network.entry import Entry
from forecache.formats.tables.headings import heading

_DECIMAL = re.compile(r"0|[1-9][0-9]{0,19}")
_HEXADECIMAL = re.compile(r"0x[0-9a-f]{1,16}|[0-9a-f]{16}|[0-9a-f]{2}(:[0-9a-f]{2}){7}")


def read_datapath_id(node: Entry) -> int | None:
    """Return a node's datapath id, or None if it states none.

    The id is decimal, or hexadecimal after `0x`. The 16 hexadecimal digits that Open vSwitch prints
    are accepted too, unless they could be read as a decimal number.
    """
    if (text := node.get("datapathid")) is None:
        return None
    if _DECIMAL.fullmatch(text) and len(text) != 16:
        return int(text)
    if _HEXADECIMAL.fullmatch(text.lower()) and not _DECIMAL.fullmatch(text):
        return int(text.replace(":", ""), 16)
    raise InputError(f"the datapath_id {quoted(text)} is not clear: write it as 26 or as 0x1a")


def read_whole_number(entry: Entry, key: str) -> int | None:
    """Return an attribute that is a whole number, such as a port, or None if it is not stated."""
    if (text := entry.get(heading(key))) is None:
        return None
    if not (digits := re.fullmatch(r"([0-9]{1,18})(\.0*)?", text)):
        raise InputError(f"{key} is {quoted(text)}, not a whole number")
    return int(digits[1])
