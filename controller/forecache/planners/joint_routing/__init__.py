"""The planners of Dehghan et al. 2015, on joint routing and caching.

`exact` has the optimal plan of a small instance, `greedy` the two greedy algorithms, and `p_lru`
the paper's baseline. They solve the problem in `forecache.optimisation`.
"""

from forecache.planners.joint_routing import p_lru
from forecache.planners.joint_routing.exact import Exact
from forecache.planners.joint_routing.greedy import GreedyDelay, GreedyWithGuarantee

__all__ = ["Exact", "GreedyDelay", "GreedyWithGuarantee", "p_lru"]
