"""CP-Dynamic: coordinated content placement and dynamic request routing (Xu et al. 2016).

The planner splits the routers into *stars*. A star has one *core* router, and *common* routers that
each have a link to the core, which is called their *uplink*. The routers of a star serve each
other's misses, as far as the uplinks' capacities allow. In each slot, every router keeps the
objects that are worth most to itself and to the others. Lagrange multipliers track those values
from slot to slot, so the plan improves over several slots.

Start with `planner`. `stars` splits the network, `placement` chooses the objects (the paper's
Algorithm 1), and `reservation` builds the routes (Algorithm 2). docs/reference/planners.md lists
where we depart from the paper, and docs/explanation/optimisation.md has the equations.
"""

from forecache.planners.cp_dynamic.planner import CpDynamic

__all__ = ["CpDynamic"]
