"""The speed of `certified`: against HiGHS, warm against cold, and as demand grows tenfold.

python benchmarks/certified.py {highs,warm,scale} NETWORK
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np

from forecache.formats import Roles, load_network
from forecache.model import Capacity, Demand, Network, Plan, Routing, evaluate
from forecache.optimisation.linear_program import Options, Program
from forecache.optimisation.problem import Problem
from forecache.planners.certified import Certified
from forecache.synthetic.workloads import zipf_demand

GAP = 0.005


def timed(planner: Certified, network: Network, demand: Demand) -> tuple[float, Plan]:
    planner.prepare()
    started = time.perf_counter()
    plan = planner.plan(network, demand)
    return time.perf_counter() - started, plan


def highs(source: str) -> None:
    network = load_network(source, Roles(Capacity(5)))
    for spread in (0, 1):
        demand = zipf_demand(network, 500, spread=spread)
        runs = [timed(Certified(gap=GAP), network, demand) for _ in range(9)]
        ours, plan = statistics.median(seconds for seconds, _ in runs), runs[0][1]
        problem = Problem.of(network, demand, Routing.ANY)
        program = Program(problem, Options.of(problem, ~problem.held({})), placing=True)
        started = time.perf_counter()
        relaxed = program.solve().flows.value / demand.rate_per_s.sum()
        theirs = time.perf_counter() - started
        print(
            f"spread {spread}: certified {ours:.3f} s to a gap of {plan.gap:.2%}, with a bound of "
            f"{plan.lower_bound_ms:.3f} ms; HiGHS {theirs:.1f} s for {relaxed:.3f} ms; "
            f"ratio {theirs / ours:.0f}"
        )


def warm(source: str) -> None:
    """One rate in twenty is drawn again. Both planners stop at the same gap."""
    network, random = load_network(source), np.random.default_rng(1)
    for spread in (0, 1):
        demand, planner, ratios = zipf_demand(network, spread=spread), Certified(gap=GAP), []
        planner.plan(network, demand)
        for seed in range(2, 9):
            drawn = zipf_demand(network, spread=1, seed=seed).rate_per_s
            changed = random.random(len(drawn)) < 0.05
            demand = replace(demand, rate_per_s=np.where(changed, drawn, demand.rate_per_s))
            (hot, plan), (cold, fresh) = (
                timed(p, network, demand) for p in (planner, Certified(gap=GAP))
            )
            ratios.append(hot / cold)
            print(f"warm {hot:.3f} s, gap {plan.gap:.3%}; cold {cold:.3f} s, gap {fresh.gap:.3%}")
        print(f"spread {spread}: the median ratio is {statistics.median(ratios):.3f}")


def scale(source: str) -> None:
    """Each size has a process of its own, so that its peak memory is its own."""
    runs = []
    for objects in (100_000, 1_000_000):
        command = [sys.executable, __file__, "one", source, f"--objects={objects}"]
        runs.append(json.loads(subprocess.check_output(command)))
        print(runs[-1])
    print({key: round(runs[1][key] / runs[0][key], 1) for key in ("seconds", "peak_gb")})


def one(source: str, objects: int) -> None:
    network = load_network(source)
    demand = zipf_demand(network, objects, spread=1, rates=5 * objects)
    planner = Certified(gap=0.015)
    seconds, plan = timed(planner, network, demand)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    gap = 1 - plan.lower_bound_ms / evaluate(network, demand, plan).latency_ms
    print(
        json.dumps({"rates": len(demand.obj), "seconds": seconds, "peak_gb": peak_gb, "gap": gap})
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", choices=["highs", "warm", "scale", "one"])
    parser.add_argument("network")
    parser.add_argument("--objects", type=int, default=100_000, help="for `one`")
    args = parser.parse_args()
    if args.which == "one":
        one(args.network, args.objects)
    else:
        {"highs": highs, "warm": warm, "scale": scale}[args.which](args.network)
