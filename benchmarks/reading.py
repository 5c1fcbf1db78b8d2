"""The CPU time of `forecache simulate --strategy lcd` on large files, beside Polars reading one.

python benchmarks/reading.py NETWORK [ROWS]

The CSV file and the Combined log hold the same requests, for 100,000 objects with Zipf popularity.
One line in twenty of the log is a failed request, which is skipped.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl
from commands import as_table

from forecache.formats import load_network
from forecache.synthetic import workloads

ROUNDS = 3
BROWSER = '"-" "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"'


def write_files(source: str, rows: int, folder: Path) -> None:
    network = load_network(source)
    trace = workloads.zipf(network, rows, objects=100_000, alpha=0.8)
    table = as_table(network, trace)
    table.write_csv(folder / "trace.csv", float_precision=3)
    moment = pl.from_epoch(pl.col("time").cast(pl.Int64)).dt.strftime("%d/%b/%Y:%H:%M:%S +0000")
    status = pl.when(pl.int_range(pl.len()) % 20 == 19).then(404).otherwise(200)
    line = pl.format(
        '{} - - [{}] "GET {} HTTP/1.1" {} {} ' + BROWSER, "node", moment, "name", status, "size"
    )
    table.lazy().select(line).sink_csv(
        folder / "access.log", include_header=False, quote_style="never"
    )


def cpu_s(*arguments: object) -> float:
    before = sum(os.times()[2:4])
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return sum(os.times()[2:4]) - before


def main(source: str, rows: int, folder: Path) -> None:
    write_files(source, rows, folder)
    simulate = "-m", "forecache", "simulate", source, "--strategy=lcd"
    cpu_s(*simulate, "--requests=100")  # It may have to compile.
    rounds = [
        (
            cpu_s("-c", "import polars, sys; polars.read_csv(sys.argv[1])", folder / "trace.csv"),
            cpu_s(*simulate, "--trace", folder / "trace.csv"),
            cpu_s(*simulate, "--trace", folder / "access.log"),
        )
        for _ in range(ROUNDS)
    ]
    polars, table, log = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(f"CPU s for {rows:,} rows: Polars {polars:.1f}, CSV {table:.1f}, log {log:.1f}")
    print(f"CSV to Polars {table / polars:.2f}, log to CSV {log / table:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 10_000_000, Path(scratch))
