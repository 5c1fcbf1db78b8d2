"""adaptive against every reactive strategy and eviction policy on real traces, and the plot of it.

python benchmarks/traces.py REFERENCE-FOLDER docs/images/traces.png
"""

import sys
from pathlib import Path

import forecache
from forecache.experiments import plots
from forecache.simulator import Result
from forecache_agent.policies.eviction import POLICIES

REACTIVE = ("lce", "lcd", "probcache", "cl4m", "random", "hash-routing", "nearest-replica")
# The size of each cache, the warm-up, and the length of a slot.
CASES = {
    "movietweetings": (20, 20_000, 2000),
    "epa": (10, 6000, 1000),
    "web12": (20, 20_000, 2000),
    "Zipf": (100, 200_000, 20_000),
}


def main(reference: Path, image: Path) -> None:
    columns: dict[str, list[Result]] = {}
    for name, (cache, warmup, slot) in CASES.items():
        network = forecache.load_network(reference / "data/networks/garr.graphml", cache=cache)
        if name == "Zipf":
            trace = forecache.workload("zipf", network, 400_000, objects=10_000, alpha=0.8)
        else:
            trace = forecache.load_trace(reference / f"data/traces/{name}.csv.gz", network)
        rivals = {
            (strategy, eviction): forecache.simulate(
                network, trace, strategy, eviction=eviction, warmup=warmup
            )
            for strategy in REACTIVE
            for eviction in POLICIES.names()
        }
        ours = forecache.simulate(network, trace, warmup=warmup, slot_requests=slot)
        quickest = min(rivals, key=lambda key: rivals[key].latency_ms)
        lightest = min(rivals, key=lambda key: rivals[key].origin_load_per_request)
        row = {
            "lce with LRU": rivals["lce", "lru"],
            "quickest reactive": rivals[quickest],
            "adaptive": ours,
        }
        for label, result in [*row.items(), ("lightest reactive", rivals[lightest])]:
            load = result.origin_load_per_request
            print(f"{name}, {label}: {result.latency_ms:.2f} ms, origin load {load:.3f}")
        fills = ours.origin_fills_per_request
        print(f"  quickest {quickest}, lightest {lightest}; origin fills {fills:.3f}")
        for label in reversed(row):
            columns.setdefault(label, []).append(row[label])
    panels = [
        plots.Panel(
            title,
            "",
            unit,
            [name.replace("movie", "movie-\n") for name in CASES],
            {k: [[getattr(r, figure)] for r in v] for k, v in columns.items()},
        )
        for title, unit, figure in (
            ("Mean latency", "round trip (ms)", "latency_ms"),
            ("Origin load", "misses and fills per request", "origin_load_per_request"),
        )
    ]
    image.write_bytes(plots.draw(panels, "png"))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
