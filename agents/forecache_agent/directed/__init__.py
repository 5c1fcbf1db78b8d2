"""The parts of the NDN router that carry out a controller's directives.

A directive lists pins, which are objects that the router must fetch and keep. Fetching one is
called a fill. A directive also says where to send requests that miss, and how to use the room that
pins leave free.

`state` applies directives and builds reports, and does no I/O. `filler` queues the pins that are
missing, `fetcher` fetches each one, `fill_window` limits how fast it asks, and `drafts` collects
the packets in memory or on disk. `steps` splits long
work so that forwarding continues meanwhile. `commands` carries out purges and answers lookups, for
which `inventory` searches the content store.
"""
