"""Counts in, expected demand out.

`decayed` is the plain forecast that planners get. `learned` is that of `adaptive`, and gives an
`outlook`. Both keep their `counts` in the same way.
"""

from forecache.forecast.decayed import DecayedCounts
from forecache.forecast.learned import Learned
from forecache.forecast.outlook import Outlook

__all__ = ["DecayedCounts", "Learned", "Outlook"]
