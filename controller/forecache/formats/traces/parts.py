"""Objects that are named by several columns, and cells that name several objects.

In a block trace, an offset names an object only together with its disk. In a log of downloads, a
package names one only together with its version. The columns that come before the main one in the
name are called scopes here, and those that come after it are called parts.
"""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from forecache.formats.tables.batch import Batch
from forecache.formats.tables.headings import heading
from forecache.formats.tables.table import Places, Table
from forecache.formats.traces import evidence, reads
from forecache.model.arrays import Ints

BLOCK_ADDRESS = r"(io|byte|disk|start)?(offset|lba|lbn|sector)|(block|blk)(no|num|number)?"

_ITEM = r"""(?:"[^"]*"|'[^']*'|-?[0-9]+(?:\.[0-9]+)?)"""
_LIST = rf"^\[\s*(?:{_ITEM}(?:[\s,]+{_ITEM})*)?\s*\]$"  # A name such as [Song 1] is not one.

# Each rule has a pattern for the heading of the main column, and one for the headings that join it.
_SCOPES = {
    BLOCK_ADDRESS: r"(host|server|disk|device|dev|volume|vol|lun|asu)(id|name|number|num|no)?",
    r"(object|row)?key|obj(ect)?(id|name)?": r"(bucket|namespace|keyspace|table)(id|name)?",
    r"obj(ect)?(id|name)?|blob(id|name)?": r"(bucket|container)(id|name)?",
}
_PARTS = {
    r"(package|pkg|project|artifact|module|crate|gem)(name)?": r"(package|pkg)?version",
    r"file(id|name)?|inode|blockid": r"(file|io|byte)?offset|(block|page)(no|num|number|index)?",
    r".*": r"(seg|segment|chunk|piece)(id|no|num|number|index|idx)?",
}
_RENDITION = r"bitrate|quality|resolution|rendition|representation(id)?"  # of a video's segment


def _joining(rules: Mapping[str, str], table: Table, main: int) -> list[int]:
    """Return the columns that these rules join to the main one."""
    plain = [heading(cell) for cell in table.headings]
    patterns = [joined for own, joined in rules.items() if re.fullmatch(own, plain[main])]
    return [
        at
        for at, spelling in enumerate(plain)
        if at != main and any(re.fullmatch(pattern, spelling) for pattern in patterns)
    ]


def find(table: Table, found: Places, choices: Mapping[str, str]) -> dict[str, int]:
    """Return the other columns that name the object, under keys such as `scope 1` and `part 1`.

    If the user chose the object's column, only its scopes are added. `--column scope=none` leaves
    those out too.
    """
    main = found.get("url", found.get("name"))
    if main is None or "part 1" in found:
        return {}
    taken = {at for name, at in found.items() if name != "client"}
    scopes = [] if "scope" in choices else _joining(_SCOPES, table, main)
    parts = [] if choices.keys() & {"url", "name"} else _joining(_PARTS, table, main)
    # A heading can mislead: `segment` may be a kind of customer, and `offset` may number the rows.
    # So a part must hold whole numbers that do not simply count up, unless it is a version.
    parts = [
        at
        for at in parts
        if "version" in heading(table.headings[at]) or _are_positions(table.examples[at])
    ]
    renditions = _joining({".*": _RENDITION}, table, main)
    if not renditions and evidence.are_urls(table.examples[main]):
        # A video's segment has a URL of its own, so this one is likelier a group of users.
        parts = [at for at in parts if not heading(table.headings[at]).startswith("seg")]
    if parts:
        parts = sorted(parts + renditions)
    return {
        f"{kind} {number}": at
        for kind, columns in (("scope", scopes), ("part", parts))
        for number, at in enumerate((at for at in columns if at not in taken), start=1)
    }


def _are_positions(values: evidence.Values) -> bool:
    return evidence.most(values, str.isdecimal, 1) and not reads.is_counter(values)


def in_order(found: Mapping[str, object]) -> list[str]:
    """Return the keys of all the columns that make up an object's name, in their order."""
    scopes = [name for name in found if name.startswith("scope")]
    parts = [name for name in found if name.startswith("part ")]
    return [*scopes, "url" if "url" in found else "name", *parts]


def joined(batch: Batch) -> Batch:
    """Put each object's scopes and parts into its main column, with slashes between them."""
    names = in_order(batch.columns)
    if not names[1:]:
        return batch
    main = "url" if "url" in names else "name"
    whole = pl.select(pl.concat_str([batch.columns[name].text for name in names], separator="/"))
    return batch.without(*names).with_columns(**{main: whole.to_series()})


def listed(batch: Batch) -> tuple[Batch, Ints] | None:
    """Make a row for each object, if every row has a list of objects such as `[4, 7]`.

    Return the new rows and the index of the row that each came from, or None if they are no lists.
    """
    main = "url" if "url" in batch.columns else "name"
    cells = batch.columns[main]
    if not (len(cells) and cells[0][:1] == "[" and cells.text.str.contains(_LIST).all()):
        return None
    items = cells.text.str.extract_all(_ITEM)
    lengths = items.list.len().to_numpy()
    rows = np.repeat(np.arange(len(batch)), lengths)
    objects = items.filter(lengths > 0).explode().drop_nulls().str.strip_chars("\"'")
    return batch.at(rows).with_columns(**{main: objects}), rows
