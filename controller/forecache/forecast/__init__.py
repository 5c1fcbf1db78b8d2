"""Counts in, expected demand out."""

from forecache.forecast.decayed import DecayedCounts

__all__ = ["DecayedCounts"]
