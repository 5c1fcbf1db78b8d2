"""Forecache's agents: an NDN router that a controller can direct, and a companion for nginx.

Start with `agent`, which assembles the NDN router. Most of its packages follow the layout of NFD,
the reference NDN forwarder: `wire`, `faces`, `tables`, `forwarding` and `management`. Three more
add what NFD lacks: `policies` for reactive caching, `counting` for reports of demand, and
`directed` for carrying out the controller's plan.

`nginx` is the agent for HTTP caches. Both kinds of agent talk to the controller through `control`.
"""
