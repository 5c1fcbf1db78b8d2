"""Runs many seeds of the simulated fleet, or tells the story of one.

python benchmarks/seeds.py --count 2000    # seeds 0 to 1999; --first N starts elsewhere
python benchmarks/seeds.py --seed 17       # one seed, with its faults and the product's log

A seed fixes the network, the strategy, the traffic and the faults. `--strategy` replaces the
strategy. Ctrl-C ends the run early, with its summary. The exit status is 1 if any check fails.
"""

import argparse
import contextlib
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.virtual.scenario import run_seed


def run_many(seeds: range, strategy: str | None) -> int:
    """Print a line for each seed that fails and a summary, and return how many failed."""
    started = time.process_time()
    done = faults = requests = failed = 0
    virtual_s = 0.0
    with contextlib.suppress(KeyboardInterrupt):
        for seed in seeds:
            story = run_seed(seed, strategy)
            done += 1
            faults += story.faults
            requests += story.requests
            virtual_s += story.virtual_s
            if story.violation:
                failed += 1
                print(f"seed {seed}: {story.violation.splitlines()[0]}", flush=True)
    cpu_s = time.process_time() - started
    print(
        f"{done:,} seeds, {faults:,} faults, {requests:,} requests, {failed:,} seeds failed; "
        f"{virtual_s / 3600:.1f} virtual hours in {cpu_s:.0f} CPU s"
    )
    return failed


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--strategy")
    args = parser.parse_args()
    if args.seed is None:
        return int(run_many(range(args.first, args.first + args.count), args.strategy) > 0)
    story = run_seed(args.seed, args.strategy, with_log=True)
    print(story)
    return int(story.violation is not None)


if __name__ == "__main__":
    sys.exit(main())
