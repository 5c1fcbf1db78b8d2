"""Counts in, expected demand out."""

from forecache.forecast.decayed import DecayedCounts
from forecache.forecast.learned import Learned
from forecache.forecast.outlook import Outlook

__all__ = ["DecayedCounts", "Learned", "Outlook"]
