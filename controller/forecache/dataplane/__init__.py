"""A network's routers as compiled loops: a model of the agents, with no packets and no controller.

`forecache.simulator` puts the control loop round one of these, and `adaptive` runs many as trials.
Start with `network`. `forwarding` serves a request hop by hop under `rules`, and `on_path` is the
quicker loop for when none is steered. `caches` holds the objects, `eviction` has the policies,
`fills` carries out pins, `tally` adds up the costs, and `plugin_hooks` and `callback` reach users'
Python. `hash_variants` and `belady` are what no agent can run.
"""

from forecache.dataplane.network import Catalogue, Pins, SimulatedNetwork
from forecache.dataplane.rules import RouteTable

__all__ = ["Catalogue", "Pins", "RouteTable", "SimulatedNetwork"]
