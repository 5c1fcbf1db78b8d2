"""Counts of requests go in, and expected demand comes out.

Start with `learned`, the default forecast. It holds short slots in a `backlog`, predicts each
object's `popularity` from `memories` of many lengths and its `locality` from where it was asked
for, and gives an `outlook`. `volatility` discounts the objects that soon turn stale.
`parameters` has its tuned values, and `upgrade` reads what earlier
releases saved. `decayed` is the plain forecast that `--decay` chooses. Both use `counts`.
"""

from forecache.forecast.decayed import DecayedCounts
from forecache.forecast.learned import Learned
from forecache.forecast.outlook import Outlook
from forecache.forecast.parameters import ForecastParameters

__all__ = ["DecayedCounts", "ForecastParameters", "Learned", "Outlook"]
