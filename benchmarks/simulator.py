"""The simulator's speed against Icarus, and how its time and memory grow with the trace.

python benchmarks/simulator.py NETWORK [--icarus PYTHON]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from commands import WITH_PEAK

from forecache.formats import load_network
from forecache.model import Network, Role, Trace
from forecache.simulator import simulate
from forecache.simulator.run import catalogue_of
from forecache.synthetic import workloads

REQUESTS = 400_000


def icarus_job(network: Network, trace: Trace) -> dict[str, object]:
    origin = catalogue_of(network, trace).origin.tolist()
    stacks = {
        Role.USER: lambda _: ("receiver", {}),
        Role.ROUTER: lambda n: (
            "router",
            {"cache_size": size} if (size := network.nodes[n].cache.amount) else {},
        ),
        Role.ORIGIN: lambda n: (
            "source",
            {"contents": [k for k, o in enumerate(origin) if o == n]},
        ),
    }
    return {
        "stacks": [stacks[node.role](place) for place, node in enumerate(network.nodes)],
        "links": [(network.index[k.a], network.index[k.b], k.delay_ms) for k in network.links],
        "requests": list(zip(trace.node.tolist(), trace.obj.tolist(), strict=True)),
    }


def run_icarus(
    python: str, network: Network, trace: Trace, folder: Path, **more: object
) -> dict[str, float]:
    (job := folder / "job.json").write_text(json.dumps(icarus_job(network, trace) | more))
    script = Path(__file__).with_name("icarus_side.py")
    return json.loads(subprocess.check_output([python, script, job]))


def against_icarus(network: Network, python: str, folder: Path) -> None:
    """On both sides the requests are in memory beforehand, and setting up the caches counts."""
    trace = workloads.zipf(network, REQUESTS, objects=10_000, alpha=0.8)
    catalogue, ratios = catalogue_of(network, trace), []
    simulate(network, trace, "lcd")
    for _ in range(5):
        theirs = run_icarus(python, network, trace, folder)
        started = time.process_time()
        ours = [simulate(network, trace, "lcd", catalogue=catalogue) for _ in range(20)]
        seconds = (time.process_time() - started) / len(ours)
        ratios.append(theirs["seconds"] / seconds)
        print(
            f"Icarus {REQUESTS / theirs['seconds']:,.0f} requests per CPU second, "
            f"{theirs['latency_ms']:.4f} ms; "
            f"Forecache {REQUESTS / seconds:,.0f}, {ours[0].latency_ms:.4f} ms"
        )
    print(f"the median ratio is {statistics.median(ratios):.0f}")


def growth(source: str, network: Network, folder: Path) -> None:
    """The whole command, reading a CSV file included."""
    trace, runs = workloads.zipf(network, 1_000_000, objects=10_000, alpha=0.8), []
    rows = [
        f"{network.names[n]},{trace.names[k]}\n" for n, k in zip(trace.node, trace.obj, strict=True)
    ]
    for copies in (1, 10):
        with (path := folder / "trace.csv").open("w") as file:
            file.write("time,node,name\n")
            for copy in range(copies):
                file.writelines(f"{copy * len(rows) + i},{row}" for i, row in enumerate(rows))
        command = [
            sys.executable,
            "-c",
            WITH_PEAK,
            "simulate",
            source,
            "--trace",
            path,
            "--strategy=lcd",
            "--json",
        ]
        before = sum(os.times()[2:4])
        done = subprocess.run(command, capture_output=True, check=True)
        runs.append(
            {
                "cpu_seconds": sum(os.times()[2:4]) - before,
                "replay_seconds": json.loads(done.stdout)["results"][0]["seconds"],
                "peak_mb": int(done.stderr.split()[-1]) / 1000,
            }
        )
        print(f"{copies * len(rows):,} requests:", runs[-1])
    print("ratios:", {key: round(runs[1][key] / runs[0][key], 2) for key in runs[0]})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("--icarus", metavar="PYTHON", help="of an environment that has Icarus")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if args.icarus:
            against_icarus(load_network(args.network), args.icarus, Path(scratch))
        else:
            growth(args.network, load_network(args.network), Path(scratch))
