"""The experiments of Dehghan et al. 2015, section VII, on joint routing and caching."""

from collections.abc import Iterator, Sequence
from itertools import count, islice

import numpy as np

from forecache import planners
from forecache.experiments.papers.claims import Claim, RealTrace, Reproduction, verdict, within
from forecache.experiments.plots import Panel
from forecache.model import Capacity, Demand, Network, evaluate
from forecache.planners.joint_routing import p_lru
from forecache.simulator.run import catalogue_of
from forecache.synthetic import generators, workloads

_RATE_PER_S = 5000  # The paper's rate is 5 per unit of time, and we take that unit as 1 ms.
Series = dict[str, list[list[float]]]


def reproduce(quick: bool, real: RealTrace | None = None) -> Reproduction:
    """Compare the paper's two greedy planners with the optimum and with p-lru."""
    small_seeds, seeds = (5, 2) if quick else (100, 10)
    sizes, budgets = ((1, 2), (25, 125)) if quick else ((1, 2, 3, 5, 7), (25, 75, 125, 175, 250))
    rates = (2.5, 7.0) if quick else (2.0, 3.0, 4.0, 5.0, 6.0, 7.0)
    objects, large_budgets = (2000, [100, 500]) if quick else (40_000, [1000, 2500, 5000, 10_000])
    stand_in = f"Zipf 0.8 over {objects:,} objects"
    if real:  # The budgets stay the same shares of the catalogue.
        names = len(real(generators.field(100, 1, Capacity(1), _RATE_PER_S, 0)).names)
        large_budgets = [
            max(budget * names // objects, 5 * (1 + i)) for i, budget in enumerate(large_budgets)
        ]
        stand_in = "your trace's counts"
    greedy = "greedy-wg", "greedy-delay", "p-lru"

    five_users = _sweep([_cases(5, 1, n, 1, 15, small_seeds) for n in sizes], ("exact", *greedy))
    by_budget = _sweep([_cases(100, 5, b, 2.5, 500, seeds) for b in budgets], greedy)
    by_rate = _sweep([_cases(100, 5, 125, mu, 500, seeds) for mu in rates], greedy)
    by_large_budget: Series = {}
    for caches, called in ((1, "one cache"), (5, "five caches")):
        cases = [_cases(100, caches, b, 4, objects, 1, alpha=0.8) for b in large_budgets]
        runs = _sweep(
            [_with_demand_of_trace(each, real) for each in cases] if real else cases, greedy[1:]
        )
        by_large_budget |= {f"{name}, {called}": points for name, points in runs.items()}

    excess = (np.array(five_users["greedy-wg"]) / five_users["exact"] - 1).ravel()
    differing = float(np.mean(excess > 1e-7))
    apart = [
        np.mean(s["greedy-delay"], axis=1) / np.mean(s["greedy-wg"], axis=1) - 1
        for s in (by_budget, by_rate)
    ]
    ours, theirs = (
        np.array([p for n, p in by_large_budget.items() if n.startswith(name)])
        for name in greedy[1:]
    )
    gain = float((1 - ours / theirs).max())
    delay = "latency (ms)"
    return Reproduction(
        "Joint routing and caching (Dehghan et al. 2015)",
        [
            "Users stand in a field round one cache or five, each with a direct path to an origin "
            "that is an M/M/1 queue. If the users that no cache reaches would overload the origin, "
            "no plan is valid, so another random network is used. p-lru is estimated by Che's "
            "approximation.",
            "The paper leaves three things open. We split each object's rate among the users at "
            "random. We let a cache reach the users whose hits take no longer than the paper's "
            "slowest hit. And we give the case of 100 users a catalogue of 500 objects.",
            f"Stand-in: {stand_in}, known beforehand, for its web trace.",
        ],
        [
            within("greedy-wg above the optimum", 1, excess.tolist()),
            Claim(
                "greedy-wg misses the optimum",
                "in under 20% of runs",
                f"in {differing:.0%}",
                verdict([differing < 0.2]),
            ),
            within("greedy-delay above greedy-wg", 1, np.concatenate(apart).tolist()),
            Claim(
                "Less latency than p-lru", "up to 50%", f"up to {gain:.0%}", verdict([gain >= 0.5])
            ),
        ],
        {
            "latency": [
                Panel("5 users, 15 objects", "objects in the cache", delay, sizes, five_users),
                Panel(
                    "100 users, service rate 2.5",
                    "objects in all caches",
                    delay,
                    budgets,
                    by_budget,
                ),
                Panel(
                    "100 users, 125 objects cached", "service rate (per ms)", delay, rates, by_rate
                ),
            ],
            "one-cache-or-five": [
                Panel(
                    "Service rate 0.8 of the demand",
                    "objects in all caches",
                    delay,
                    large_budgets,
                    by_large_budget,
                )
            ],
        },
    )


def _cases(
    users: int,
    caches: int,
    budget: int,
    service_rate: float,
    objects: int,
    seeds: int,
    alpha: float = 0.6,
) -> Iterator[tuple[Network, Demand]]:
    """Yield `seeds` random networks with their demand, leaving out any that has no valid plan.

    `budget` is the number of objects in all caches together, and `service_rate` is per ms.
    """

    def drawn() -> Iterator[tuple[Network, Demand]]:
        for seed in count():
            network = generators.field(
                users, caches, Capacity(budget // caches), 1000 * service_rate, seed
            )
            demand = workloads.scattered_demand(network, objects, alpha, _RATE_PER_S, seed)
            alone = np.array([len(links) == 1 for links in network.neighbours])
            if demand.rate_per_s[alone[demand.node]].sum() < 1000 * service_rate:
                yield network, demand

    return islice(drawn(), seeds)


def _with_demand_of_trace(
    cases: Iterator[tuple[Network, Demand]], real: RealTrace
) -> Iterator[tuple[Network, Demand]]:
    """Yield the same networks, with demand that follows a trace at the same total rate."""
    for network, _ in cases:
        trace = real(network)
        catalogue = catalogue_of(network, trace)
        objects = len(trace.names)
        pair, counts = np.unique(trace.node * np.int64(objects) + trace.obj, return_counts=True)
        rate = counts * _RATE_PER_S / len(trace)
        node, obj = np.divmod(pair, objects)
        yield network, Demand(catalogue.names, trace.size_bytes, catalogue.origin, node, obj, rate)


def _sweep(points: Sequence[Iterator[tuple[Network, Demand]]], names: Sequence[str]) -> Series:
    """Return each planner's latency in ms, as [point, case]."""
    table = [[[_latency_ms(name, *case) for name in names] for case in cases] for cases in points]
    return {name: np.array(table)[:, :, place].tolist() for place, name in enumerate(names)}


def _latency_ms(name: str, network: Network, demand: Demand) -> float:
    if name == "p-lru":
        return p_lru.estimate(network, demand).latency_ms
    return evaluate(network, demand, planners.create(name).plan(network, demand)).latency_ms
