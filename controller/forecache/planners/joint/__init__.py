"""Placement and routing as one problem, and the planners of Dehghan et al. 2015 for it."""

from forecache.planners.joint import p_lru
from forecache.planners.joint.exact import Exact
from forecache.planners.joint.greedy import GreedyDelay, GreedyWithGuarantee

__all__ = ["Exact", "GreedyDelay", "GreedyWithGuarantee", "p_lru"]
