"""The experiments of "Greedy Caching" by Banerjee, Kulkarni and Seetharam, section 5."""

from dataclasses import replace
from functools import cache

import numpy as np

from forecache import planners, strategies
from forecache.experiments.papers.claims import Claim, RealTrace, Reproduction, at_least, verdict
from forecache.experiments.plots import Panel
from forecache.formats import Reading
from forecache.formats.network.topohub_names import hub_topology
from forecache.model import Capacity, Demand, Network, Node, Role, evaluate
from forecache.simulator import simulate
from forecache.simulator.run import catalogue_of
from forecache.synthetic import workloads

_OURS = "greedy-caching"
_HASH = "hash-routing"
_RIVALS = ("lce", "lcd", "cl4m", "probcache", "random")
_NETWORKS = {"GARR": "Garr201201", "GEANT": "Geant2012", "WIDE": "WideJpn"}
_OBJECTS = 10_000
Setup = tuple[str, int, float]  # a network, its number of origins, and the Zipf exponent


def reproduce(quick: bool, real: RealTrace | None = None) -> Reproduction:
    """Compare Greedy Caching with reactive strategies on three real networks."""
    sizes, seeds = ((50, 250), 1) if quick else ((50, 100, 150, 200, 250), 3)
    origins, alphas = ((1,), (0.8,)) if quick else ((1, 2, 5), (0.6, 0.8, 1.1))
    requests = 30_000 if quick else 200_000

    @cache
    def runs(case: Setup) -> dict[str, np.ndarray]:
        """Return each strategy's results as [size, seed, metric].

        Metric 0 is the latency in ms, and metric 1 the hit rate.
        """
        table = [[_run(case, size, seed, requests) for seed in range(seeds)] for size in sizes]
        return {
            name: np.array([[run[name] for run in row] for row in table]) for name in table[0][0]
        }

    def ratios(cases: list[Setup], metric: int) -> list[float]:
        """Return Greedy Caching's metric divided by a rival's, for each setup, rival and size."""
        means = [
            {name: run.mean(axis=1)[:, metric] for name, run in runs(c).items()} for c in cases
        ]
        return [r for mean in means for rival in _RIVALS for r in mean[_OURS] / mean[rival]]

    def panel(case: Setup, metric: int) -> Panel:
        title = f"{case[0]}, {case[1]} origin{'s' * (case[1] > 1)}, Zipf {case[2]}"
        series = {
            name: run[:, :, metric].tolist() for name, run in runs(case).items() if name != _HASH
        }
        return Panel(
            title, "objects in each cache", ("latency (ms)", "hit rate")[metric], sizes, series
        )

    garr = [("GARR", count, alpha) for count in origins for alpha in alphas]
    each = {name: [(name, count, 0.8) for count in origins] for name in _NETWORKS}
    every = [case for cases in each.values() for case in cases]
    hashing = [
        worse
        for case in every
        for worse in runs(case)[_HASH].mean(axis=1)[:, 0]
        > np.max([runs(case)[r].mean(axis=1)[:, 0] for r in _RIVALS], axis=0)
    ]
    stand_in = "your trace" if real else "the short-lived workload"
    bursty, bursty_claim = _without_lasting_popularity(sizes, requests // 4, real)
    return Reproduction(
        "Greedy Caching (Banerjee, Kulkarni and Seetharam)",
        [
            "Users are the nodes with one link, and origins those with most. Links take 2 ms, or "
            "34 ms at an origin. Half of each trace is warm-up. The rivals are LCE, LCD, CL4M, "
            "ProbCache and Random. A case is one choice of network, number of origins, Zipf "
            "exponent, cache size and rival.",
            "As in the paper, Greedy Caching is an oracle: it is told the true popularity, and its "
            "fills are not counted.",
            "Stand-ins: topohub's Topology Zoo networks, which lack the nodes that have no "
            f"coordinates, and {stand_in} for the paper's YouTube trace.",
        ],
        [
            at_least("Less latency on GARR", 7, 22, [1 - r for r in ratios(garr, 0)]),
            at_least("Less latency on GEANT", 10, 28, [1 - r for r in ratios(each["GEANT"], 0)]),
            at_least("Less latency on WIDE", 5, 20, [1 - r for r in ratios(each["WIDE"], 0)]),
            at_least("Higher hit rate", 15, 50, [r - 1 for r in ratios(every, 1)]),
            Claim(
                "Hash routing is slower than the rest",
                "in most cases",
                f"in {sum(hashing)} of {len(hashing)}",
                verdict([sum(hashing) > len(hashing) / 2]),
            ),
            bursty_claim,
        ],
        {
            "latency-garr": [panel(case, 0) for case in garr],
            "latency-networks": [panel(case, 0) for case in every],
            "hit-rate": [panel(case, 1) for case in every],
            "short-lived": [bursty],
        },
    )


def _network(name: str, origins: int, size: int) -> Network:
    """Return a Topology Zoo network with the paper's roles and delays."""
    links = hub_topology(f"topozoo/{_NETWORKS[name]}").checked_links(Reading())
    ends = [end for link in links for end in (link.a, link.b)]
    by_degree = sorted(dict.fromkeys(ends), key=ends.count, reverse=True)
    nodes = [Node(n, Role.ORIGIN, prefix=f"/{i}") for i, n in enumerate(by_degree[:origins])]
    nodes += (
        Node(n, Role.USER) if ends.count(n) == 1 else Node(n, cache=Capacity(size))
        for n in by_degree[origins:]
    )
    slow = set(by_degree[:origins])
    return Network(
        tuple(nodes), tuple(replace(k, delay_ms=34 if slow & {k.a, k.b} else 2) for k in links)
    )


def _run(case: Setup, size: int, seed: int, requests: int) -> dict[str, tuple[float | None, float]]:
    """Return the latency in ms and the hit rate of each strategy, on the second half of a trace."""
    network = _network(case[0], case[1], size)
    trace = workloads.zipf(network, requests, _OBJECTS, case[2], seed)
    catalogue = catalogue_of(network, trace)
    half = requests // 2
    known = workloads.zipf_demand(network, _OBJECTS, case[2], seed=seed)  # the same objects
    later = trace.between(half, requests)
    asked = Demand(
        catalogue.names,
        trace.size_bytes,
        catalogue.origin,
        later.node,
        later.obj,
        np.ones(len(later)),
    )
    score = evaluate(network, asked, planners.create(_OURS).plan(network, known))
    results = (
        simulate(network, trace, s, warmup=half, seed=seed, catalogue=catalogue)
        for s in (*_RIVALS, _HASH)
    )
    return {_OURS: (score.latency_ms, score.hit_rate)} | {
        r.strategy: (r.latency_ms, r.hit_rate) for r in results
    }


def _without_lasting_popularity(
    sizes: tuple[int, ...], requests: int, real: RealTrace | None
) -> tuple[Panel, Claim]:
    """Test the claim that small LRU caches win when objects are popular only briefly."""
    series: dict[str, list[list[float]]] = {name: [] for name in (_OURS, "lce", "lcd")}
    for size in sizes:
        network = _network("GARR", 1, size)
        trace = real(network) if real else workloads.short_lived(network, requests)
        half = -(-len(trace) // 2)
        for name, points in series.items():
            strategy = strategies.create(name, strategies.Settings(decay=0))
            result = simulate(network, trace, strategy, slot_requests=half, oracle=True)
            points.append([result.latency_ms or np.nan])
    ours = series[_OURS][0][0]
    lru = series["lce"][0][0]
    return (
        Panel(
            f"GARR, {'your trace' if real else 'short-lived objects'}",
            "objects in each cache",
            "latency (ms)",
            sizes,
            series,
        ),
        Claim(
            "Without lasting popularity, small LRU caches win",
            "yes",
            f"{lru:.1f} against {ours:.1f} ms",
            verdict([lru < ours]),
        ),
    )
