"""The experiments of Xu et al. 2016, section 5, on coordinated placement and dynamic routing."""

from dataclasses import replace
from functools import cache

import numpy as np

from forecache import strategies
from forecache.experiments.papers.claims import RealTrace, Reproduction, at_least
from forecache.experiments.plots import Panel
from forecache.forecast.decayed import DEFAULT_DECAY
from forecache.model import Capacity, Network, Trace
from forecache.simulator import simulate
from forecache.synthetic import generators, workloads

_OURS = "cp-dynamic"
# Each rival's name in the paper, and the claimed gain over it on synthetic and on real traces.
_RIVALS = {
    "pf-static": ("PF-Static", 16.9, 12.4),
    "mhp-static": ("MHP-Static", 49.9, 64.9),
    "lce": ("LRU-Static", 37.4, 15.8),
    "lru-dynamic": ("LRU-Dynamic", 24.1, 7.4),
}
_EDGE_ROUTERS = 10  # the number of routers round the core
_CORE_RATIO = 5  # how many times larger the core's cache is than theirs
_SLOTS = 10
# The routers of lru-dynamic report their contents at intervals. An interval has _REPORT_EVERY times
# as many requests as the caches hold objects, or more if a run would pass _MOST_REPORTS.
_REPORT_EVERY = 0.2
_MOST_REPORTS = 400


def reproduce(quick: bool, real: RealTrace | None = None) -> Reproduction:
    """Compare the cost that cp-dynamic saves with that of the paper's four rivals."""
    shares = (0.05, 0.15) if quick else (0.05, 0.15, 0.25, 0.35, 0.45)
    alphas = (0.8, 1.2) if quick else (0.2, 0.4, 0.6, 0.8, 1.0, 1.2)
    shrink, seeds = (10, 1) if quick else (1, 3)

    @cache
    def saved(workload: str, share: float, alpha: float) -> dict[str, list[float]]:
        """Return the cost that each strategy saves, with one value for each seed."""
        objects, requests = (10_000, 100_000) if workload == "zipf" else (2000, 196_482)
        if real and workload == "regional":
            runs = [_run(real(_star(1)), share)]
        else:
            shape = objects // shrink, requests // shrink, alpha
            runs = [_run(_synthetic(workload, *shape, seed), share) for seed in range(seeds)]
        return {name: [run[name] for run in runs] for name in runs[0]}

    def panel(
        title: str, label: str, x_values: list[float], points: list[dict[str, list[float]]]
    ) -> Panel:
        return Panel(
            title,
            label,
            "cost saved",
            x_values,
            {n: [p[n] for p in points] for n in points[0]},
            from_zero=True,
        )

    claims = []
    stand_in = "your trace" if real else "the regional workload"
    for workload, kind, place in (
        ("zipf", "synthetic", 0),
        ("regional", "real" if real else "stand-in for real", 1),
    ):
        runs = saved(workload, 0.15, 0.8)
        for rival, (called, *claimed) in _RIVALS.items():
            gain = float(np.mean(runs[_OURS]) / np.mean(runs[rival]) - 1)
            claims.append(
                at_least(
                    f"More saved than {called}, {kind}", claimed[place], claimed[place], [gain]
                )
            )
    percent = [100 * share for share in shares]
    return Reproduction(
        "CP-Dynamic (Xu et al. 2016)",
        [
            "Ten edge routers and a core five times their size hold 15% of the catalogue. Objects "
            "have 50 to 200 MB. The core is 100 ms from the origin and 5 to 20 ms from the edge "
            "routers, which are the paper's costs c0 and ci. Planners learn from ten slots of "
            "requests, of which the last five count. As in the paper, fills are not counted. "
            "LRU-Static is lce. LRU-Dynamic's routers report their contents up to 400 times.",
            "The paper gives no request rate, so uplinks are taken to be ample. cp-dynamic has the "
            "corrections that docs/reference/planners.md lists.",
            f"Stand-in: {stand_in}, for the paper's BitTorrent trace.",
        ],
        claims,
        {
            "cost-saved": [
                panel(
                    "Caches of 15%",
                    "Zipf exponent",
                    list(alphas),
                    [saved("zipf", 0.15, a) for a in alphas],
                ),
                panel(
                    "Zipf 0.8",
                    "all caches (% of the catalogue)",
                    percent,
                    [saved("zipf", s, 0.8) for s in shares],
                ),
                panel(
                    "Your trace" if real else "Regional taste",
                    "all caches (% of the catalogue)",
                    percent,
                    [saved("regional", s, 0.8) for s in shares],
                ),
            ]
        },
    )


def _star(common_bytes: int) -> Network:
    """Return the paper's network: edge routers with caches of this size, round a larger core."""
    caches = (Capacity(ratio * common_bytes, in_bytes=True) for ratio in (1, _CORE_RATIO))
    return generators.star(
        np.linspace(5, 20, _EDGE_ROUTERS).tolist(), next(caches), next(caches), origin_ms=100
    )


def _synthetic(workload: str, objects: int, requests: int, alpha: float, seed: int) -> Trace:
    sizes = np.random.default_rng(seed).integers(50_000_000, 200_000_000, objects)
    trace = workloads.generate(workload, _star(1), requests, objects, alpha, seed)
    return replace(trace, size_bytes=sizes)


def _run(trace: Trace, share: float) -> dict[str, float]:
    """Return the cost that each strategy saves when all caches hold this share of the catalogue."""
    network = _star(max(round(share * trace.size_bytes.sum() / (_EDGE_ROUTERS + _CORE_RATIO)), 1))
    slots = dict.fromkeys((_OURS, *_RIVALS), -(-len(trace) // _SLOTS))
    # An LRU cache turns over many times in a planner's slot, so lru-dynamic needs shorter slots.
    held = network.objects_held(trace.size_bytes)
    slots["lru-dynamic"] = max(round(_REPORT_EVERY * held), -(-len(trace) // _MOST_REPORTS))
    # With a fixed decay, planners work from smoothed counts and put no price on fills.
    as_in_the_paper = strategies.Settings(decay=DEFAULT_DECAY)
    return {
        name: simulate(
            network,
            trace,
            strategies.create(name, as_in_the_paper),
            warmup=len(trace) // 2,
            slot_requests=length,
        ).cost_saved_without_fills
        for name, length in slots.items()
    }
