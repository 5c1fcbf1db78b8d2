"""The logic that decides what happens to each packet. Nothing here does I/O.

Start with `forwarder`, which has the same pipelines as NFD. `strategies` picks among next hops.
`steering` sends a request that missed toward another cache. `reactive_caching` decides whether
passing Data is kept, and `old_copies` keeps purged content from returning. `fast_path` serves the
most common hits without the pipelines.
"""
