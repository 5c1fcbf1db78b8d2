"""Reruns of the main experiments of three papers, which set each claim beside our measurement.

There is one module for each paper. `claims` judges a measurement against a claim.
"""

from collections.abc import Callable

from forecache.experiments.papers import cp_dynamic, greedy_caching, joint_routing
from forecache.experiments.papers.claims import RealTrace, Reproduction

PAPERS: dict[str, Callable[[bool, RealTrace | None], Reproduction]] = {
    "greedy-caching": greedy_caching.reproduce,
    "cp-dynamic": cp_dynamic.reproduce,
    "joint-routing-and-caching": joint_routing.reproduce,
}
"""The function that reproduces each paper.

Its first argument asks for fewer and shorter runs. Its second is the user's trace, which replaces
the synthetic workload that otherwise stands in for the paper's real trace.
"""
