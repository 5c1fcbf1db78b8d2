"""Our planner: joint placement and routing, with a bound on how much better any plan could be."""

from forecache.planners.certified.planner import Certified

__all__ = ["Certified"]
