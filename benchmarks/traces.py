"""adaptive against the best reactive scheme that a real network can run, on real traces.

python benchmarks/traces.py REFERENCE-FOLDER [IMAGE]

The cases are the rows of the folder's reference/rivals.csv, which has other people's rivals too.
"""

import csv
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import forecache
from forecache.experiments import plots
from forecache.simulator import Result
from forecache.strategies.choosing import ADMISSION_FILTERS, OBJECTIVES
from forecache_agent.policies.eviction import POLICIES

REACTIVE = (
    *("lce", "lcd", "probcache", "cl4m", "random", "bernoulli", "edge", "partition"),
    *("hash-routing", "edge-hash", "hash-on-path"),
)
Runs = dict[str, Result]


def run(reference: Path, case: dict[str, str]) -> tuple[Runs, Runs]:
    """adaptive's result for each objective, and every rival's."""
    file = reference / "data" / case["network"]
    network = forecache.load_network(
        file if file.exists() else case["network"], cache=case["cache"]
    )
    trace = forecache.load_trace(reference / "data" / case["trace"], network)
    simulate = partial(forecache.simulate, network, trace, warmup=len(trace) // 5)
    rivals = {
        f"{name}:{policy}" + f", {admit}" * (admit != "always"): simulate(
            name, eviction=policy, admit=admit
        )
        for name, policy, admit in product(REACTIVE, POLICIES.names(), ADMISSION_FILTERS)
    }
    return {objective: simulate(objective=objective) for objective in OBJECTIVES}, rivals


def main(reference: Path, image: Path | None) -> None:
    with (reference / "reference/rivals.csv").open() as file:
        cases = list(csv.DictReader(file))
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(run, reference), cases))
    ratios, columns = [], {"adaptive": [], "quickest reactive": [], "lce with LRU": []}
    for case, (ours, rivals) in zip(cases, results, strict=True):
        quickest, best = min(rivals.items(), key=lambda rival: rival[1].latency_ms)
        default, theirs_ms = ours["latency"], float(case["rival_ms"])
        ratios.append((default.latency_ms / best.latency_ms, default.latency_ms / theirs_ms))
        print(
            f"{case['case']}\n  latency {default.latency_ms:.2f} ms, with origin load "
            f"{default.origin_load_per_request:.3f} and cost saved {default.cost_saved:.3f}; "
            f"{quickest} {best.latency_ms:.2f} ({ratios[-1][0] - 1:+.1%}); "
            f"the file's rival {theirs_ms:.2f} ({ratios[-1][1] - 1:+.1%})\n"
            f"  origin load {ours['origin-load'].origin_load_per_request:.3f}; least reactive "
            f"{min(r.origin_load_per_request for r in rivals.values()):.3f}; "
            f"the file's {case['least_origin_load']}\n"
            f"  cost saved {ours['cost'].cost_saved:.3f}; most reactive "
            f"{max(r.cost_saved for r in rivals.values()):.3f}"
        )
        for column, result in zip(
            columns.values(), (default, best, rivals["lce:lru"]), strict=True
        ):
            column.append([result.latency_ms])
    own, theirs = (statistics.geometric_mean(each) - 1 for each in zip(*ratios, strict=True))
    print(f"geometric mean against {len(rivals)} rivals {own:+.1%}; the file's {theirs:+.1%}")
    if image:
        names = [case["case"].replace("movie", "movie-\n").replace("s-", "s-\n") for case in cases]
        panels = [
            plots.Panel(
                title, "", "round trip (ms)", names[part], {k: v[part] for k, v in columns.items()}
            )
            for title, part in (("Mean latency", slice(3)), ("", slice(3, None)))
        ]
        image.write_bytes(plots.draw(panels, "png"))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else None)
