"""`adaptive` with caches of 20,000, on 20 million requests for 2 million objects.

python benchmarks/large.py NETWORK

It runs the whole command on a CSV file, beside a tenth of all three and beside `hash-routing`.
"""

import sys
import tempfile
from pathlib import Path

from commands import compare, simulate, write_csv

from forecache import load_network
from forecache.simulator import footprint
from forecache.simulator.run import usual_slot_requests
from forecache.synthetic import workloads


def main(source: str, folder: Path) -> None:
    runs = []
    for cache in (2000, 20_000):
        network = load_network(source, cache=cache)
        trace = workloads.zipf(network, 1000 * cache, objects=100 * cache, alpha=0.8)
        flags = f"--trace={write_csv(network, trace, folder / 'trace.csv')}", f"--cache={cache}"
        runs.insert(0, simulate(source, *flags))
    rival = simulate(source, *flags, "--strategy=hash-routing", "--eviction=lfu")
    compare("adaptive", ("whole", "for a tenth"), runs)
    compare("against hash-routing with lfu", ("adaptive", "rival"), [runs[0], rival])
    needed = footprint.needed_bytes(network, trace, True, usual_slot_requests(network, trace))
    print(f"before the run, it expects to need {needed / 1e6:,.0f} MB more than it then has")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
