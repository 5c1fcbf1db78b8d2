"""Writing a trace as a table that reads back as the same requests."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from forecache.errors import InputError, quoted
from forecache.formats.traces.gathering import Gathering
from forecache.model import Network

_ROWS = 1 << 20
_FORMULA = r"^\s*([=+@]|-.*[^0-9])"  # as a spreadsheet sees it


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
    """With a network they have nodes and names. Without, they have what the files had."""
    catalogue, columns = found.catalogue, [file.columns for file in found.files]
    if network:
        entries, objects = pl.Series("node", network.names), pl.Series("name", catalogue.names)
    else:
        has_nodes = all("node" in each for each in columns)
        entries = pl.Series("node" if has_nodes else "client", list(found.entries.labels))
        objects = pl.Series("url" if catalogue.has_urls else "name", catalogue.urls)
    if for_spreadsheets:
        entries, objects = _as_text(entries), _as_text(objects)
    sizes = pl.Series("size", catalogue.stated_bytes).replace(-1, None)
    for start in range(0, len(found.spool), _ROWS):
        records = found.spool.read(start, start + _ROWS)
        node, obj = records["node"].copy(), records["obj"].copy()
        yield pl.DataFrame(
            [pl.Series("time", records["time_s"].copy())] * ("time" in columns[0])
            + [entries.gather(node)] * bool((entries != "").any())
            + [objects.gather(obj)]
            + [sizes.gather(obj)] * bool(sizes.count())
        )


def _as_text(cells: pl.Series) -> pl.Series:
    """So that a spreadsheet does not run them. A URL means the same with a slash in front."""
    if cells.name == "url":
        return cells.str.replace(_FORMULA, "/${0}")
    for cell in cells.filter(cells.str.contains(_FORMULA)).head(1):
        raise InputError(
            f"a spreadsheet would run the {cells.name} {quoted(cell)} as a formula; write Parquet"
        )
    return cells
