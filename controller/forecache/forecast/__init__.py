"""Counts in, expected demand out."""

from forecache.forecast.decayed import DecayedCounts
from forecache.forecast.learned import Learned

__all__ = ["DecayedCounts", "Learned"]
