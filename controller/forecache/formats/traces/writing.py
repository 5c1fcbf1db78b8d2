"""Writing a trace as a table that reads back as the same requests."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from forecache.errors import InputError, quoted
from forecache.formats.traces.gathering import Gathering
from forecache.formats.traces.spool import WRITE, Records, widened, writes_among
from forecache.formats.traces.times import may_be_serials
from forecache.model import Network

_ROWS = 1 << 20
_OPERATIONS = pl.Series("operation", ["get", "set", "delete"])  # in the order of `Effect`
_FORMULA = r"^\s*([=+@]|-.*[^0-9])"  # text that a spreadsheet would run


def write_csv(found: Gathering, network: Network | None, path: Path) -> None:
    with path.open("wb") as file:
        for part, frame in enumerate(_frames(found, network, for_spreadsheets=True)):
            frame.write_csv(file, include_header=not part, float_scientific=False)


def write_parquet(found: Gathering, network: Network | None, path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, path.open("wb") as file:
        parts = []
        for part, frame in enumerate(_frames(found, network, for_spreadsheets=False)):
            parts.append(Path(folder, str(part)))
            frame.write_parquet(parts[-1], compression="lz4")
        pl.scan_parquet(parts, glob=False).sink_parquet(file)


def _frames(
    found: Gathering, network: Network | None, for_spreadsheets: bool
) -> Iterator[pl.DataFrame]:
    """Yield the requests as data frames.

    With a network, the columns hold its nodes and names. Without one, they hold the clients and
    URLs that the files had.
    """
    catalogue = found.catalogue
    columns = [file.columns for file in found.files]
    if network:
        entries = pl.Series("node", network.names)
        objects = pl.Series("name", catalogue.names)
    else:
        has_nodes = all("node" in each for each in columns)
        entries = pl.Series("node" if has_nodes else "client", list(found.entries.labels))
        objects = pl.Series("url" if catalogue.has_urls else "name", catalogue.urls)
    if for_spreadsheets:
        entries = _as_text(entries)
        objects = _as_text(objects)
    sizes = pl.Series("size", catalogue.stated_bytes).replace(-1, None)
    # A time such as 45400.5 looks like a spreadsheet's date, so its heading must state the unit.
    time_heading = "time_s" if may_be_serials(found.spool.read(0, 1)["time_s"]) else "time"
    for records in _events(found):
        obj = records["obj"].copy()
        frame = [pl.Series(time_heading, records["time_s"].copy())] if "time" in columns[0] else []
        if (entries != "").any():
            frame.append(entries.gather(records["node"].copy()))
        frame.append(objects.gather(obj))
        if sizes.count():
            frame.append(sizes.gather(obj))
        if found.writes:
            frame.append(_OPERATIONS.gather(records["effect"].copy()))
        if found.has_lifetimes:
            # Under the heading `ttl`, a 0 may be read back as a key-value store's "no TTL".
            heading = "max_age" if found.has_zero_lifetimes else "ttl"
            frame.append(pl.Series(heading, records["ttl_s"].copy(), nan_to_null=True))
        yield pl.DataFrame(frame)


def _events(found: Gathering) -> Iterator[Records]:
    """Yield the requests with the writes back in their places among them."""
    for start in range(0, len(found.spool), _ROWS):
        records = found.spool.read(start, start + _ROWS)
        if found.writes:
            is_last = start + _ROWS >= len(found.spool)
            writes = writes_among(found.writes, start, start + _ROWS + is_last)
            records = np.insert(widened(records, WRITE), writes["before"] - start, writes)
        yield records


def _as_text(cells: pl.Series) -> pl.Series:
    """Make cells safe from being run as formulas by a spreadsheet.

    A URL gets a slash in front, which does not change its meaning. Any other such cell raises
    InputError.
    """
    if cells.name == "url":
        return cells.str.replace(_FORMULA, "/${0}")
    for cell in cells.filter(cells.str.contains(_FORMULA)).head(1):
        raise InputError(
            f"a spreadsheet would run the {cells.name} {quoted(cell)} as a formula; write Parquet"
        )
    return cells
