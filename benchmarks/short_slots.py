"""Three strategies in short slots, beside what an earlier commit gives in its long default slots.

python benchmarks/short_slots.py TABLE... [--requests N] [--slots 3,30,300] [--commit COMMIT]

cases.py describes the tables. Each trace is cut to its first requests, of which a fifth are the
warm-up. Each cell has the change in latency, the change in origin load, and the fills for each
request. With --also-then, the earlier commit runs in the short slots too, which is slow.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from cases import Case, read_cases
from commands import ROOT, SOURCES, kept_check_out

import forecache

STRATEGIES = "adaptive,greedy-caching,cp-dynamic"
Figures = dict[str, float]


def measure(cases: list[Case], args: argparse.Namespace) -> Iterator[Figures]:
    for case in cases:
        network, trace = case.load(args.requests)
        for strategy, length in product(args.strategies.split(","), args.slots.split(",")):
            result = forecache.simulate(
                network, trace, strategy, warmup=len(trace) // 5, slot_requests=int(length) or None
            )
            yield {
                "latency_ms": result.latency_ms,
                "origin_load": result.origin_load_per_request,
                "fills": result.fills_per_request,
            }


def measured_in(tree: Path, slots: str) -> Iterator[Figures]:
    """Run this script on a source tree, and yield its figures as they come."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / s) for s in SOURCES)}
    command = [sys.executable, *sys.argv, f"--slots={slots}", "--raw"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        yield from map(json.loads, process.stdout)


def cell(figures: Figures, long: Figures) -> str:
    latency = figures["latency_ms"] / long["latency_ms"] - 1
    load = figures["origin_load"] - long["origin_load"]
    is_missed = latency > 0.03 or load > 0.03 or figures["origin_load"] > 1
    return f"{latency:+7.1%} {load:+.3f} {figures['fills']:.2f}{'!' if is_missed else ' '}"


def main(cases: list[Case], args: argparse.Namespace, old_tree: Path) -> None:
    lengths = args.slots.split(",")
    runs = {"now": measured_in(ROOT, args.slots)}
    if args.also_then:
        runs["then"] = measured_in(old_tree, args.slots)
    long_runs = list(measured_in(old_tree, "0"))
    print(f"{'':34}{args.commit:>14}      ", *(f"{length:>19} " for length in lengths))
    rows = product(cases, args.strategies.split(","))
    for (case, strategy), long in zip(rows, long_runs, strict=True):
        start = f"{case.name:18}{strategy:16}{long['latency_ms']:5.1f} ms {long['origin_load']:.3f}"
        for label, run in runs.items():
            print(start, f"{label:5}", *(cell(next(run), long) for _ in lengths), flush=True)
    print("A ! marks 3% more latency, 0.03 more origin load, or more load than with no cache.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", type=Path)
    parser.add_argument("--requests", type=int, default=12_000, help="0 takes whole traces")
    parser.add_argument("--slots", default="3,30,300,0", help="in requests; 0 is the default")
    parser.add_argument("--strategies", default=STRATEGIES)
    parser.add_argument("--commit", default="44f3778")
    parser.add_argument("--also-then", action="store_true")
    parser.add_argument("--raw", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    all_cases = [case for table in arguments.tables for case in read_cases(table)]
    if arguments.raw:
        for each in measure(all_cases, arguments):
            print(json.dumps(each), flush=True)
    else:
        main(all_cases, arguments, kept_check_out(arguments.commit))
