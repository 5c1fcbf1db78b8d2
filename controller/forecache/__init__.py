"""Forecache plans what every router in a network caches, and where each request goes.

The names exported here are the Python API. docs/researchers/python.md shows how to use them.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from forecache.api import (
        Capacity,
        Demand,
        InputError,
        Link,
        Network,
        Node,
        Plan,
        Planner,
        Role,
        Routes,
        Routing,
        StrategyOptions,
        evaluate,
        load_demand,
        load_network,
        load_trace,
        plan,
        register,
        simulate,
        workload,
    )

__all__ = [
    "Capacity",
    "Demand",
    "InputError",
    "Link",
    "Network",
    "Node",
    "Plan",
    "Planner",
    "Role",
    "Routes",
    "Routing",
    "StrategyOptions",
    "evaluate",
    "load_demand",
    "load_network",
    "load_trace",
    "plan",
    "register",
    "simulate",
    "workload",
]


def __getattr__(name: str) -> Any:
    """Load a name of the API when it is first used, so that `forecache --help` needs no NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'forecache' has no attribute {name!r}")
    return getattr(importlib.import_module("forecache.api"), name)
