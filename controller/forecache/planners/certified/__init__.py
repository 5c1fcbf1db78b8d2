"""Our planner: joint placement and routing, with a bound on how much better any plan could be.

docs/explanation/optimisation.md has its equations. Start with `planner`. `search` alternates
between plans and the `relaxation` that bounds them. `memory` and `repair` give the next slot a warm
start.
"""

from forecache.planners.certified.planner import Certified

__all__ = ["Certified"]
