"""Networks, demand and plans, and the one evaluator that scores a plan.

A network has users, routers with caches, and origins, which hold the content. A router is either
our own forwarder for Named Data Networking (NDN), or an HTTP cache such as nginx. A program at each
router, its *agent*, reports the requests that it sees to one controller.

Demand is the rate at which each node asks for each object. A plan says which objects each router
*pins*, that is, fetches and keeps, and which requests are *steered* toward another cache in place
of their origin. Time is divided into *slots*. At the end of each, the controller gathers the
reports and may send out a new plan. docs/glossary.md defines the other terms.

Start with `network`, `demand` and `plan`, and then `evaluate`. `trace` is a sequence of requests,
which `slots` cuts up. `names` matches objects' names by their hashes, and `arrays` has the array
types and helpers.

Throughout the controller, a comment such as `[node, rank]` says what an array is indexed by.
"""

from forecache.errors import InputError
from forecache.model.abilities import Abilities
from forecache.model.demand import DEFAULT_SIZE_BYTES, Changes, Demand, Observation
from forecache.model.evaluate import Evaluation, evaluate
from forecache.model.groups import Groups
from forecache.model.names import Names
from forecache.model.network import Link, Network, Node, Role
from forecache.model.plan import Multiplier, Objective, Plan, Reaction, Routes, Routing
from forecache.model.trace import Requests, Trace, Writes
from forecache_proto.units import Capacity

__all__ = [
    "DEFAULT_SIZE_BYTES",
    "Abilities",
    "Capacity",
    "Changes",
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
    "Writes",
    "evaluate",
]
