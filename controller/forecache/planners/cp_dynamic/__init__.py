"""CP-Dynamic (Xu et al. 2016). docs/planners.md lists where it departs from the paper, and why."""

from forecache.planners.cp_dynamic.planner import CpDynamic

__all__ = ["CpDynamic"]
