"""The planners. Importing this package registers them by name."""

from forecache.planners import certified, cp_dynamic, greedy_caching, joint, mhp_static, pf_static
from forecache.planners.base import Planner, create, names, register

__all__ = [
    "Planner",
    "certified",
    "cp_dynamic",
    "create",
    "greedy_caching",
    "joint",
    "mhp_static",
    "names",
    "pf_static",
    "register",
]
