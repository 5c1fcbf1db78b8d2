"""`forecache simulate` with the default strategy and large caches, beside an earlier commit.

python benchmarks/adaptive.py NETWORK [COMMIT]

Both run the whole command on one CSV file: 2 million requests for 100,000 objects with Zipf
popularity 0.8, and caches of 1,000. COMMIT is the first release unless another is named.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from reading import write_files
from simulator import WITH_PEAK

ROOT, REQUESTS = Path(__file__).parents[1], 2_000_000
SOURCES = ("controller", "agents", "proto")


def measured(tree: Path, network: str, trace: Path) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / s) for s in SOURCES)}

    def simulate(*flags: str) -> subprocess.CompletedProcess[bytes]:
        command = [sys.executable, "-c", WITH_PEAK, "simulate", network, "--strategy=adaptive"]
        return subprocess.run([*command, *flags], env=environment, capture_output=True, check=True)

    simulate("--requests=1000")  # It may have to compile.
    before = sum(os.times()[2:4])
    done = simulate(f"--trace={trace}", "--cache=1000", "--json")
    return {
        "cpu_seconds": sum(os.times()[2:4]) - before,
        "peak_mb": int(done.stderr.split()[-1]) / 1000,
        "latency_ms": json.loads(done.stdout)["results"][0]["latency_ms"],
    }


def main(network: str, commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit, *SOURCES], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    write_files(network, REQUESTS, folder)
    earlier, now = (measured(tree, network, folder / "trace.csv") for tree in (folder, ROOT))
    for key in now:
        ratio = earlier[key] / now[key]
        print(f"{key}: {earlier[key]:,.2f} at {commit}, {now[key]:,.2f} now; ratio {ratio:.3f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2] if sys.argv[2:] else "90083d4", Path(scratch))
