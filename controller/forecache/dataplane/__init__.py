"""A network's routers as compiled loops: a model of the agents, with no packets and no controller.

`forecache.simulator` runs the control loop against one such network. The `adaptive` strategy runs
several as shadow simulations, to compare its candidate settings.

A plan has *pins*, the objects that each cache must hold, and *routes*, which steer requests toward
them. It also has a `Reaction`: the settings for the room that pins leave, the cache's *reactive
part*, where an admission strategy and an eviction policy keep passing objects. Under hash routing,
the reaction gives each object a *home*, the cache that its requests visit and that keeps its copy.

Start with `network`, whose `SimulatedNetwork` takes plans and serves requests.

- `forwarding` is the request loop, and `rules` turns a plan into the tables that it reads.
- `on_path` is a quicker loop, for plans that steer no request off its shortest path.
- `caches` holds the objects, and `eviction` chooses which of them to drop.
- `expiry` makes copies turn stale, by their lifetimes or by writes.
- `fills` fetches and pins the objects that a plan places, and `tally` adds up the costs.
- `plugin_hooks` and `callback` let the compiled loops call users' Python classes.
- `hash_variants` and `belady` are baselines for research, which no real router could run.
"""

from forecache.dataplane.eviction.registry import prepare_policies
from forecache.dataplane.network import Catalogue, Pins, SimulatedNetwork
from forecache.dataplane.rules import RouteTable

__all__ = ["Catalogue", "Pins", "RouteTable", "SimulatedNetwork", "prepare_policies"]
