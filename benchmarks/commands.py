"""Running `forecache simulate` as a user would, on a file, and measuring it."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from forecache.model import Network, Trace

ROOT = Path(__file__).parents[1]
SOURCES = ("controller", "agents", "proto")
PER_SECOND = 1000
# The system's figure for a child's peak memory starts from its parent's, so it reports its own.
WITH_PEAK = """
import atexit, sys, forecache.cli
peak = lambda: [line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line]
atexit.register(lambda: print(*peak(), file=sys.stderr))
forecache.cli.main()
"""


def as_table(network: Network, trace: Trace) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "time": 1_700_000_000 + np.arange(len(trace)) / PER_SECOND,
            "node": pl.Series(network.names).gather(trace.node),
            "name": pl.Series(trace.names).gather(trace.obj),
            "size": 1000 + trace.obj % 9000,
        }
    )


def write_csv(network: Network, trace: Trace, path: Path) -> Path:
    as_table(network, trace).write_csv(path, float_precision=3)
    return path


def check_out(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, *SOURCES], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    return folder


def kept_check_out(commit: str) -> Path:
    """Return a commit's source in a folder that is kept, so that it is compiled only once."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(home, "forecache", f"source-{commit}")
    if not (folder / SOURCES[-1]).exists():
        folder.mkdir(parents=True, exist_ok=True)
        check_out(commit, folder)
    return folder


def simulate(network: str, *flags: str, tree: Path = ROOT) -> dict[str, Any]:
    """The first result, with `cpu_seconds` and `peak_mb`. Compiling is done beforehand."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / s) for s in SOURCES)}

    def run(*words: str) -> subprocess.CompletedProcess[bytes]:
        command = [sys.executable, "-c", WITH_PEAK, "simulate", *words]
        return subprocess.run(command, env=environment, capture_output=True, check=True)

    run("tree", "--requests=1000")
    before = sum(os.times()[2:4])
    done = run(network, *flags, "--json")
    return json.loads(done.stdout)["results"][0] | {
        "cpu_seconds": sum(os.times()[2:4]) - before,
        "peak_mb": int(done.stderr.split()[-1]) / 1000,
    }


def compare(title: str, labels: tuple[str, str], runs: list[dict[str, Any]]) -> None:
    print(title)
    for key in ("cpu_seconds", "peak_mb", "latency_ms"):
        shown = ", ".join(
            f"{run[key]:,.2f} {label}" for run, label in zip(runs, labels, strict=True)
        )
        print(f"  {key}: {shown}; ratio {runs[0][key] / runs[1][key]:.3f}", flush=True)
