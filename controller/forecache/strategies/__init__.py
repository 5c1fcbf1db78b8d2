"""Strategies: what runs a network slot after slot, in the simulator and live alike."""

from forecache.strategies.base import Strategy
from forecache.strategies.choosing import DEFAULT, Settings, create, names

__all__ = ["DEFAULT", "Settings", "Strategy", "create", "names"]
