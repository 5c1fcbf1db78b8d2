"""The CPU time of `forecache simulate` on real traces, beside an earlier commit.

python benchmarks/planning_cost.py TABLE... [--commit COMMIT]

cases.py describes the tables. Both commits run the whole command with its defaults. Then both run
the first case in slots of 3 requests, on its first 150 and 450 requests, or for this commit on
3,000 and 9,000. The difference between the two runs gives the cost of a slot.
"""

import argparse
import gzip
import tempfile
from itertools import islice
from pathlib import Path

from cases import Case, read_cases
from commands import ROOT, kept_check_out, simulate


def command(case: Case, tree: Path, *flags: str, trace: Path | None = None) -> dict:
    flags = f"--trace={trace or case.trace}", f"--cache={case.cache}", *flags
    return simulate(case.network, *flags, tree=tree)


def seconds_per_short_slot(case: Case, tree: Path, requests: int, folder: Path) -> float:
    seconds = []
    for count in requests, 3 * requests:
        with (gzip.open if case.trace.suffix == ".gz" else open)(case.trace, "rb") as whole:
            (part := folder / "part.csv").write_bytes(b"".join(islice(whole, count + 1)))
        seconds.append(command(case, tree, "--slot-requests=3", trace=part)["cpu_seconds"])
    return (seconds[1] - seconds[0]) / (2 * requests / 3)


def main(args: argparse.Namespace, folder: Path) -> None:
    cases = [case for table in args.tables for case in read_cases(table)]
    old_tree = kept_check_out(args.commit)
    old_total = new_total = 0.0
    for case in cases:
        old, new = (command(case, tree)["cpu_seconds"] for tree in (old_tree, ROOT))
        old_total += old
        new_total += new
        print(f"{case.name}: {new:.1f} CPU s against {old:.1f}, ratio {new / old:.2f}", flush=True)
    print(f"all together: ratio {new_total / old_total:.2f}")
    old = seconds_per_short_slot(cases[0], old_tree, 150, folder)
    new = seconds_per_short_slot(cases[0], ROOT, 3000, folder)
    print(
        f"a slot of 3 requests: {1000 * new:.1f} ms against {1000 * old:.1f}, ratio {new / old:.3f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", type=Path)
    parser.add_argument("--commit", default="44f3778")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args(), Path(scratch))
