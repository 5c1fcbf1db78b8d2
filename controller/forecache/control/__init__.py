"""The control loop as pure logic, shared by the live controller and the simulator.

Nothing in this package does I/O or reads a clock. Start with `slot`, which takes the agents'
reports for one time slot and returns the next plan. A plan says which objects each router pins
(fetches and keeps), and to which caches it steers the requests that it cannot serve. The plan's
reaction sets the policies by which the rest of a cache, its reactive part, keeps passing objects.

Each node of the network runs an agent, which is an NDN router or directs an HTTP cache. Objects get
NDN names in both cases. Applications ("programs") on a node may register prefixes that they serve.

- `fetches` tracks the versions of objects, and `saving` turns the loop's state into plain values.
- `directives` finds what each router must be sent to follow a plan, using the tables in
  `router_tables`. `fill_order` and `fill_sources` decide in what order, and from where, a router
  fetches its new pins. Such a fetch is called a fill.
- `rewiring` computes each agent's `wiring`, which is its neighbours and next hops. That includes
  routes for the `prefixes` that programs register, and `backups` for when a neighbour fails.
- `codec` converts these values to and from the protocol's messages.

Operators can overrule a plan. `commands` holds what they have asked for, and `amending` fits it
round the plan of any strategy.

- `manual_pins` has the objects that are pinned by hand, and `pin_placement` chooses their routers.
- `purges` tracks which router has purged what, and `origin_moves` finds the purges that a changed
  origin calls for.
- `draining` leads traffic round a router, and `forecasts` carries a forecast to another strategy.
- `valuation` works out what a copy is worth, and `reasons` puts that into words.
- `destinations` follows an object's requests, and `object_names` reads the names that people type.
"""
