"""NFD's management protocol, so that `nfdc` and NDN libraries can manage an agent.

Start with `dispatcher.py`, which takes every Interest under `/localhost/nfd`. The commands are in
`route_commands.py` and `face_commands.py`, the status datasets in `datasets.py`, and the wire
format that they share in `protocol.py`.
"""

from forecache_agent.management.dispatcher import Management

__all__ = ["Management"]
