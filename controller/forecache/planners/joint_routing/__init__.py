"""The planners of Dehghan et al. 2015, which choose routing and caching together.

In the paper's model, a request can go to one of several caches, or straight to an origin that may
be congested. `exact` finds the optimal plan of a small problem, and `greedy` has the paper's two
greedy algorithms. Both work on `forecache.optimisation.problem`, which defines terms such as row,
copy and queue. `p_lru` has the paper's baseline, which uses ordinary LRU caches.
"""

from forecache.planners.joint_routing import p_lru
from forecache.planners.joint_routing.exact import Exact
from forecache.planners.joint_routing.greedy import GreedyDelay, GreedyWithGuarantee

__all__ = ["Exact", "GreedyDelay", "GreedyWithGuarantee", "p_lru"]
