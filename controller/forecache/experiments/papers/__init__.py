"""The main experiments of three papers, run again, with each claim beside our measurement.

There is a module for each paper. `claims` judges a measurement against a claim.
"""

from collections.abc import Callable

from forecache.experiments.papers import cp_dynamic, greedy_caching, joint_routing
from forecache.experiments.papers.claims import Reproduction

PAPERS: dict[str, Callable[[bool], Reproduction]] = {
    "greedy-caching": greedy_caching.reproduce,
    "cp-dynamic": cp_dynamic.reproduce,
    "joint-routing-and-caching": joint_routing.reproduce,
}
"""Each takes whether to be quick: to make fewer and shorter runs, whose figures are rough."""
