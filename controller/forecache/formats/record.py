"""The file that `--record` writes: a row for each slot and router, as CSV or Parquet.

A Parquet file can be read only once it is complete. So its rows wait in a CSV file beside it, named
`FILE.rows`, until the record is closed. If the program dies first, they are still there, and a
controller that starts again with the same file takes them in.
"""

import csv
import io
from pathlib import Path
from typing import Self

from forecache.errors import InputError
from forecache.formats.spreadsheets import safe_cell
from forecache.model import Network
from forecache.model.node_figures import NodeFigures, router_rows

COLUMNS: dict[str, type] = {
    "strategy": str,
    "slot": int,
    "seconds": float,
    "router": str,
    "requests": int,
    "latency_ms": float,
    "lookups": int,
    "hits": int,
    "fills": int,
    "origin_load": int,
    "occupancy": int,
    "pinned": int,
    "capacity": int,
}
_HEADER = ",".join(COLUMNS).encode()


class Record:
    """A record that is being written. Use it as a context manager, or call `close`."""

    def __init__(self, path: Path, append: bool = False) -> None:
        """An earlier record in the file is replaced, or added to if `append` is set.

        Raises InputError if the file cannot be written, or holds anything but a record.
        """
        if path.suffix.lower() not in (".csv", ".parquet"):
            raise InputError(f"{path}: the name of a record must end in .csv or .parquet")
        self._path = path
        self._is_parquet = path.suffix.lower() == ".parquet"
        self._rows_path = path.with_name(f"{path.name}.rows") if self._is_parquet else path
        self._append = append
        try:
            self._refuse_other_content()
            self._file = self._rows_path.open("a+b" if append else "w+b", buffering=0)
            self._start_after_last_whole_row()
        except OSError as error:
            raise self._cannot_write(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(
        self, strategy: str, slot: int, seconds: float, network: Network, figures: NodeFigures
    ) -> None:
        """Write one slot's rows. If that fails, it writes none and raises InputError."""
        text = io.StringIO()
        writer = csv.writer(text)
        for row in router_rows(network, figures):
            row |= {"strategy": strategy, "slot": slot, "seconds": seconds}
            cells = [row[column] for column in COLUMNS]
            writer.writerow(cells if self._is_parquet else map(safe_cell, cells))
        content = text.getvalue().encode(errors="backslashreplace")
        end = self._file.seek(0, io.SEEK_END)
        try:
            while content:
                content = content[self._file.write(content) :]
        except OSError as error:
            self._file.truncate(end)
            raise self._cannot_write(error) from None

    def close(self) -> None:
        self._file.close()
        if self._is_parquet:
            self._convert_to_parquet()

    def _refuse_other_content(self) -> None:
        if _has_content(self._rows_path):
            with self._rows_path.open("rb") as file:
                if file.readline(1000).rstrip() != _HEADER:
                    raise _not_a_record(self._rows_path)
        if self._is_parquet and _has_content(self._path):
            import polars as pl

            try:
                with self._path.open("rb") as file:
                    columns = list(pl.read_parquet_schema(file))
            except pl.exceptions.PolarsError:
                columns = []
            if columns != list(COLUMNS):
                raise _not_a_record(self._path)

    def _start_after_last_whole_row(self) -> None:
        """Write the header if there is none, or drop a row that a crash has cut short."""
        size = self._file.seek(0, io.SEEK_END)
        if not size:
            self._file.write(_HEADER + b"\r\n")
            return
        start = self._file.seek(max(size - 65536, 0))
        tail = self._file.read()
        if b"\n" in tail:
            self._file.truncate(start + tail.rindex(b"\n") + 1)
        else:
            self._file.write(b"\r\n")

    def _convert_to_parquet(self) -> None:
        import polars as pl

        draft = self._path.with_name(f".{self._path.name}.new")
        parts = [pl.scan_csv(self._rows_path, schema=pl.Schema(COLUMNS), glob=False)]
        if self._append and _has_content(self._path):
            parts.insert(0, pl.scan_parquet(self._path, glob=False))
        try:
            with draft.open("wb") as file:
                pl.concat(parts).sink_parquet(file)
            draft.replace(self._path)
            self._rows_path.unlink()
        except (OSError, pl.exceptions.PolarsError) as error:
            draft.unlink(missing_ok=True)
            raise InputError(
                f"cannot write {self._path}: {error}. Its rows are in {self._rows_path}"
            ) from None

    def _cannot_write(self, error: OSError) -> InputError:
        return InputError(f"cannot write {self._path}: {(error.strerror or str(error)).lower()}")


def _has_content(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def _not_a_record(path: Path) -> InputError:
    return InputError(f"{path} holds something other than a record: name another file")
