"""The main experiments of three papers, run again, with each claim beside our measurement.

There is a module for each paper. `claims` judges a measurement against a claim.
"""

from collections.abc import Callable

from forecache.experiments.papers import cp_dynamic, greedy_caching, joint_routing
from forecache.experiments.papers.claims import RealTrace, Reproduction

PAPERS: dict[str, Callable[[bool, RealTrace | None], Reproduction]] = {
    "greedy-caching": greedy_caching.reproduce,
    "cp-dynamic": cp_dynamic.reproduce,
    "joint-routing-and-caching": joint_routing.reproduce,
}
"""Each takes whether to make fewer and shorter runs, and a trace in place of its stand-in."""
