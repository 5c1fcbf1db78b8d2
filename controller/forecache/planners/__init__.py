"""The planners. Importing this package registers them by name."""

from forecache.planners import cp_dynamic, greedy_caching, pf_static
from forecache.planners.base import Planner, create, names, register

__all__ = ["Planner", "cp_dynamic", "create", "greedy_caching", "names", "pf_static", "register"]
