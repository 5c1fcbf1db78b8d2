"""Reading a strategy's forecast from outside the strategy, and handing it to another strategy."""

from collections.abc import Sequence

import numpy as np

from forecache.forecast import DecayedCounts, Learned
from forecache.model import Demand, Names, Network
from forecache.strategies import Strategy

Forecast = Learned | DecayedCounts

_DENSE_ROWS = 5_000_000
"""The most pairs of a node and an object over which expected demand is spread."""


def forecast_of(strategy: Strategy) -> Forecast | None:
    """Return a strategy's forecast, or None if it has none, as reactive strategies do not."""
    forecast = getattr(strategy, "forecast", None)
    return forecast if isinstance(forecast, Learned | DecayedCounts) else None


def known_names(forecast: Forecast) -> list[str]:
    """Return the name of every object that a forecast has been told of and not forgotten."""
    state = forecast.save()
    return [*state["names"], *state.get("backlog", {}).get("names", ())]


def expected_demand(forecast: Forecast, names: Sequence[str]) -> Demand:
    """Return the demand that a forecast expects for those of some objects that it knows."""
    wanted = Names.of_uris(names)
    if isinstance(forecast, DecayedCounts):
        demand = forecast.expected()
        return demand.of_objects(wanted.find(demand.names) >= 0)
    outlook = forecast.expected(wanted.digests)
    outlook = outlook.take(np.flatnonzero(wanted.find(outlook.names) >= 0))
    each = np.arange(len(outlook.names))
    return outlook.demand(each, each, _DENSE_ROWS) if len(each) else outlook.objects


def hand_over(old: Forecast, new: Forecast, network: Network) -> None:
    """Give a new forecast what an old one has learnt. Each kind resumes from the other's state."""
    new.restore(old.save(), network, None)
