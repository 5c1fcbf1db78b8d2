"""The control loop as pure logic, shared by the live controller and the simulator.

Start with `slot`: reports in, a plan out. `directives` and `router_tables` find what each router
must be sent, and `codec` makes messages of that. `wiring` and `prefixes` give routes, `fetches`
follows objects' versions, and `saving` turns the loop into plain values.
"""
