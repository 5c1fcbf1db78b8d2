"""Forecasts, which turn the counts of past requests into the demand to plan for.

Start with `learned`, the default forecast. It is made of these parts:

- `backlog` holds short slots until together they are worth acting on.
- `memories` counts each object's requests over many lengths of time, and `popularity` predicts its
  share of the coming requests from those counts.
- `locality` predicts at which nodes an object's requests will enter.
- `volatility` discounts the objects whose copies soon turn stale.
- `outlook` is the result, `parameters` has the tuned values, and `upgrade` reads the forecasts that
  earlier releases saved.

`decayed` is the plain forecast that `--decay` chooses. Both forecasts keep tables from `counts`.
"""

from forecache.forecast.decayed import DecayedCounts
from forecache.forecast.learned import Learned
from forecache.forecast.outlook import Outlook
from forecache.forecast.parameters import ForecastParameters

__all__ = ["DecayedCounts", "ForecastParameters", "Learned", "Outlook"]
