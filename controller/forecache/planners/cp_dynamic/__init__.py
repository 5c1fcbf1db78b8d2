"""CP-Dynamic (Xu et al. 2016). docs/reference/planners.md lists its departures from the paper."""

from forecache.planners.cp_dynamic.planner import CpDynamic

__all__ = ["CpDynamic"]
