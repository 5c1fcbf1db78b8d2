"""Networks, demand and plans, and the one evaluator that scores a plan.

Start with `network`, `demand` and `plan`, and then `evaluate`. docs/architecture.md defines the
terms. `names` lets objects be matched as numbers, and `arrays` has the types and helpers.
"""

from forecache.errors import InputError
from forecache.model.abilities import Abilities
from forecache.model.demand import DEFAULT_SIZE_BYTES, Demand, Observation
from forecache.model.evaluate import Evaluation, evaluate
from forecache.model.groups import Groups
from forecache.model.names import Names
from forecache.model.network import Link, Network, Node, Role
from forecache.model.plan import Multiplier, Objective, Plan, Reaction, Routes, Routing
from forecache.model.trace import Requests, Trace
from forecache_proto.units import Capacity

__all__ = [
    "DEFAULT_SIZE_BYTES",
    "Abilities",
    "Capacity",
    "Demand",
    "Evaluation",
    "Groups",
    "InputError",
    "Link",
    "Multiplier",
    "Names",
    "Network",
    "Node",
    "Objective",
    "Observation",
    "Plan",
    "Reaction",
    "Requests",
    "Role",
    "Routes",
    "Routing",
    "Trace",
    "evaluate",
]
