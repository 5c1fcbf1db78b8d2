"""Caching policies for the reactive part of a store. Users can add their own of both kinds.

`admission` says which caches on a path keep a copy. `eviction` says what leaves a full cache.
Plug-ins import these as `forecache_agent.reactive` and `forecache_agent.eviction`.
"""
