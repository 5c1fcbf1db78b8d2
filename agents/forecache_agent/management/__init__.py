"""NFD's management protocol, which lets `nfdc` and NDN libraries manage an agent.

Start with `dispatcher`, which receives every Interest under `/localhost/nfd`. The commands are in
`route_commands` and `face_commands`, and the status datasets in `datasets`. `protocol` has the wire
format that they share.
"""

from forecache_agent.management.dispatcher import Management

__all__ = ["Management"]
