"""Xu et al. 2016: coordinated content placement and dynamic request routing, section 5."""

from dataclasses import replace
from functools import cache

import numpy as np

from forecache.experiments.papers.claims import Reproduction, at_least
from forecache.experiments.plots import Panel
from forecache.model import Capacity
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
_COMMONS, _CORE_RATIO, _SLOTS = 10, 5, 10


def reproduce(quick: bool) -> Reproduction:
    shares = (0.05, 0.15) if quick else (0.05, 0.15, 0.25, 0.35, 0.45)
    alphas = (0.8, 1.2) if quick else (0.2, 0.4, 0.6, 0.8, 1.0, 1.2)
    shrink, seeds = (10, 1) if quick else (1, 3)

    @cache
    def saved(workload: str, share: float, alpha: float) -> dict[str, list[float]]:
        objects, requests = (10_000, 100_000) if workload == "zipf" else (2000, 196_482)
        runs = [
            _run(workload, objects // shrink, requests // shrink, share, alpha, s)
            for s in range(seeds)
        ]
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
    for workload, kind, place in (("zipf", "synthetic", 0), ("regional", "stand-in for real", 1)):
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
            "Ten common routers and a core five times their size hold 15% of the catalogue. "
            "Objects have 50 to 200 MB, c0 is 100 and ci 5 to 20. Planners learn from ten slots of "
            "requests, of which the last five count. As in the paper, fills are not counted. "
            "LRU-Static is lce.",
            "The paper gives no request rate, so uplinks are taken to be ample. cp-dynamic has the "
            "corrections that docs/planners.md lists.",
            "Stand-in: the regional workload, for the paper's BitTorrent trace.",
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
                    "Regional taste",
                    "all caches (% of the catalogue)",
                    percent,
                    [saved("regional", s, 0.8) for s in shares],
                ),
            ]
        },
    )


def _run(
    workload: str, objects: int, requests: int, share: float, alpha: float, seed: int
) -> dict[str, float]:
    sizes = np.random.default_rng(seed).integers(50_000_000, 200_000_000, objects)
    common = round(share * sizes.sum() / (_COMMONS + _CORE_RATIO))
    caches = Capacity(common, in_bytes=True), Capacity(_CORE_RATIO * common, in_bytes=True)
    network = generators.star(np.linspace(5, 20, _COMMONS).tolist(), *caches, origin_ms=100)
    trace = replace(
        workloads.generate(workload, network, requests, objects, alpha, seed), size_bytes=sizes
    )
    results = (
        simulate(network, trace, name, warmup=requests // 2, slot_requests=-(-requests // _SLOTS))
        for name in (_OURS, *_RIVALS)
    )
    return {result.strategy: result.cost_saved_without_fills for result in results}
