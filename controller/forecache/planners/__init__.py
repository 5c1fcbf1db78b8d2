"""The planners, each of which turns a network and its expected demand into a plan.

A plan says which objects each cache holds, and which requests are steered toward a cache that is
off their path to the origin. Importing this package registers every planner under its name.

Start with `base`, which has the interface. `certified` is our own planner. `greedy_caching`,
`cp_dynamic` and `joint_routing` implement three papers, and `pf_static` and `mhp_static` are the
baselines of the CP-Dynamic paper. `streams`, `packing` and `routing` have steps that several of
them share. docs/reference/planners.md compares the planners.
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
