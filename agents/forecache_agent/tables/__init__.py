"""The tables that forwarding reads and writes, under the names that NFD gives them.

- `content_store` is the cache. It finds packets through `packet_index`, and runs users' eviction
  policies inside `guarded_eviction`.
- `disk_pins` is the part of the cache that a router with `--store` keeps on disk.
- `pending_interests` is the pending Interest table (PIT), which records who is waiting for what.
- `rib` is the routing information base, with the routes that programs register.
- `fib` is the forwarding table, which combines the RIB with the controller's routes.
- `dead_nonces` detects Interests that loop.
"""
