"""The planners: each turns expected demand into a plan. Importing this registers them by name.

Start with `base`, the interface. `certified` is ours. `greedy_caching`, `cp_dynamic` and
`joint_routing` are those of three papers, and `pf_static` and `mhp_static` their baselines.
`streams`, `packing` and `routing` are steps that the papers' planners share.
"""

from forecache.planners import (
    certified,
    cp_dynamic,
    greedy_caching,
    joint_routing,
    mhp_static,
    pf_static,
)
from forecache.planners.base import Planner, create, names, register

__all__ = [
    "Planner",
    "certified",
    "cp_dynamic",
    "create",
    "greedy_caching",
    "joint_routing",
    "mhp_static",
    "names",
    "pf_static",
    "register",
]
