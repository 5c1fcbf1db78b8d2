"""The OpenFlow 1.3 application: paths between agents, link state, port counters and meters.

Start with `rules`, which says what each switch should hold. `app` keeps the switches to that,
through `adapter`. `layout` numbers their ports.
"""
