"""The tables that forwarding reads and writes, under NFD's names.

`content_store` holds objects, pinned or reactive, and finds their packets through `packet_index`.
`pending_interests` is the PIT. `rib` has the routes that programs register, and `fib` the next hops
that follow from those and from the controller. `dead_nonces` catches loops.
"""
