"""Readers of users' files."""

from forecache.formats.network.load import load_network
from forecache.formats.network.roles import Roles
from forecache.formats.reading import Reading
from forecache.formats.traces.demand import read_demand
from forecache.formats.traces.trace import read_trace

__all__ = ["Reading", "Roles", "load_network", "read_demand", "read_trace"]
