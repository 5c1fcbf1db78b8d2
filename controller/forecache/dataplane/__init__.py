"""A network's routers as compiled loops: a model of the agents, with no packets and no controller.

`forecache.simulator` runs the control loop against one such network. The `adaptive` strategy runs
several as shadow simulations, to compare its candidate settings.

Start with `network`, whose `SimulatedNetwork` takes plans and serves requests.

- `forwarding` is the request loop, and `rules` turns a plan into the tables that it reads.
- `on_path` is a quicker loop, for plans that steer no request off its shortest path.
- `caches` holds the objects, and `eviction` chooses which of them to drop.
- `fills` fetches and pins the objects that a plan places, and `tally` adds up the costs.
- `plugin_hooks` and `callback` let the compiled loops call users' Python classes.
- `hash_variants` and `belady` are baselines for research, which no real router could run.
"""

from forecache.dataplane.eviction.registry import prepare_policies
from forecache.dataplane.network import Catalogue, Pins, SimulatedNetwork
from forecache.dataplane.rules import RouteTable

__all__ = ["Catalogue", "Pins", "RouteTable", "SimulatedNetwork", "prepare_policies"]
