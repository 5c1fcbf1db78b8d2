"""`forecache simulate` with the default strategy, beside an earlier commit and beside Icarus.

python benchmarks/adaptive.py NETWORK [--wide NETWORK] [--commit COMMIT] [--icarus PYTHON]

Both commits run the whole command on one CSV file, of requests for 100,000 objects with Zipf
popularity 0.8: 2 million with caches of 1,000, or on the wide network 400,000 in four slots.
Icarus runs LCD on the first, and is not charged for reading it.
"""

import argparse
import tempfile
from pathlib import Path

from commands import ROOT, check_out, compare, simulate, write_csv
from simulator import run_icarus

from forecache import load_network
from forecache.synthetic import workloads


def main(args: argparse.Namespace, folder: Path) -> None:
    trees, labels = (check_out(args.commit, folder), ROOT), (f"at {args.commit}", "now")
    cases = [(args.network, 2_000_000, "--cache=1000")]
    cases += [(args.wide, 400_000, "--slot-requests=100000")] if args.wide else []
    for source, requests, flag in cases:
        network = load_network(source, cache=1000)
        trace = workloads.zipf(network, requests, objects=100_000, alpha=0.8)
        path = write_csv(network, trace, folder / "trace.csv")
        runs = [simulate(source, f"--trace={path}", flag, tree=tree) for tree in trees]
        compare(f"{source} {flag}", labels, runs)
        if args.icarus and source == args.network:
            seconds = run_icarus(args.icarus, network, trace, folder)["seconds"]
            print(
                f"  Icarus: {seconds:.1f} CPU s, {seconds / runs[1]['cpu_seconds']:.2f} times ours"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("--wide", metavar="NETWORK", help="one of some hundreds of routers")
    parser.add_argument("--commit", default="90083d4")
    parser.add_argument("--icarus", metavar="PYTHON", help="of an environment that has Icarus")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args(), Path(scratch))
