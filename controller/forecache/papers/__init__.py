"""The main experiments of the three papers, run again, with each claim beside our measurement."""

from collections.abc import Callable

from forecache.papers import cp_dynamic, greedy_caching, joint_routing
from forecache.papers.claims import Reproduction

PAPERS: dict[str, Callable[[bool], Reproduction]] = {
    "greedy-caching": greedy_caching.reproduce,
    "cp-dynamic": cp_dynamic.reproduce,
    "joint-routing-and-caching": joint_routing.reproduce,
}
"""Each takes whether to be quick: to make fewer and shorter runs, whose figures are rough."""
