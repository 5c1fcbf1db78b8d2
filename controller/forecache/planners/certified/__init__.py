"""Our own planner, which also proves how close each of its plans is to the optimum.

It chooses placement and routing together, by Lagrangian relaxation. The relaxation gives a lower
bound on the cost of any plan, and its solutions suggest good placements. The planner works on both
until the *gap*, which is the relative difference between its best plan and the bound, is small
enough. docs/explanation/optimisation.md has the equations, and `forecache.optimisation.problem`
defines terms such as row and copy.

Start with `planner`. `relaxation` computes the bound, and `search` alternates between raising the
bound and improving the plan. `memory` and `repair` let a search start from the previous one.
"""

from forecache.planners.certified.planner import Certified

__all__ = ["Certified"]
