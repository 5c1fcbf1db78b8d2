"""Policies for reactive caching, in which a router decides by itself what to keep of passing Data.

`admission` decides which caches on a request's path keep a copy. `eviction` decides which object
leaves a full cache. Users can add their own policies of both kinds. Their plug-ins import the
interfaces from `forecache_agent.reactive` and `forecache_agent.eviction`.
"""
