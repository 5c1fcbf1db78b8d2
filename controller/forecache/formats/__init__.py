"""Readers of users' files.

`network` and `traces` have the formats, and stand on `tables` and `text`. Every reader takes a
`Reading`, which has the user's choices and collects what was assumed.
"""

from forecache.formats.network.load import load_network
from forecache.formats.network.roles import Roles
from forecache.formats.reading import Reading
from forecache.formats.traces.demand import read_demand
from forecache.formats.traces.trace import read_trace

__all__ = ["Reading", "Roles", "load_network", "read_demand", "read_trace"]
