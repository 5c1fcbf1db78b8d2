"""A whole fleet in one process, on virtual time, after FoundationDB's simulation testing.

The controller, its gRPC service, the control clients, the agents and their forwarders are the real
ones. `loop` gives them a clock, `datagrams` and `streams` a network, and `disk` a state file.
`world` starts and stops them, and `programs` has their consumers and origins. `faults` lists what
can go wrong, `checks` what must hold all the same, and `scenario` draws one run from a seed.
"""
