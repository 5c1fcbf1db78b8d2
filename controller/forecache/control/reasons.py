"""Saying in words why an object is pinned or not."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from forecache.control.manual_pins import ManualPin
from forecache.errors import listed


@dataclass(frozen=True)
class CopyValue:
    """What a copy of the object is worth at one router. `valuation` defines both figures."""

    router: str
    saving_ms_per_s: float
    price_ms_per_s: float | None
    """The price of the room that the copy takes, or None if the router has no pins."""


def pinned_by_hand(pin: ManualPin, routers: Sequence[str]) -> str:
    """Explain a manual pin, which `routers` keep now."""
    reason = f"It is pinned by hand at {listed(pin.routers)}"
    if pin.expires_at:
        reason += f", until {datetime.fromtimestamp(pin.expires_at, UTC):%Y-%m-%d %H:%M:%S} UTC"
    if not routers:
        return f"{reason}, but no cache that is in service has room for it."
    if set(routers) != set(pin.routers):
        return f"{reason}. That is not possible at present, so it is kept at {listed(routers)}."
    return f"{reason}."


def pinned_by_strategy(strategy: str, routers: Sequence[str], values: Sequence[CopyValue]) -> str:
    """Explain the strategy's pins of an object at some routers."""
    reason = f"The strategy {strategy} pins it at {listed(routers)}."
    pinned = [value for value in values if value.router in routers]
    if not pinned:
        return reason
    best = max(pinned, key=lambda value: value.saving_ms_per_s)
    reason += f" The copy at {best.router} saves {_delay(best.saving_ms_per_s)}"
    if best.price_ms_per_s is None:
        return f"{reason}."
    return f"{reason}, and {_price(best.price_ms_per_s)}."


def not_pinned(strategy: str, has_pins: bool, values: Sequence[CopyValue]) -> str:
    """Explain why a strategy with a forecast pins no copy. `values` is empty without demand."""
    if not values:
        return "It is not pinned, because the forecast expects no requests for it."
    best = max(values, key=lambda value: value.saving_ms_per_s - (value.price_ms_per_s or 0))
    if not has_pins:
        return (
            f"It is not pinned, because the strategy {strategy} pins nothing at present. "
            f"A copy at {best.router} would save {_delay(best.saving_ms_per_s)}."
        )
    if not any(value.saving_ms_per_s for value in values):
        return "It is not pinned, because no cache is nearer to its requests than its origin is."
    best = max(
        (value for value in values if value.saving_ms_per_s),
        key=lambda value: value.saving_ms_per_s - (value.price_ms_per_s or 0),
    )
    saving = f"Its best place is {best.router}, where it would save {_delay(best.saving_ms_per_s)}"
    if best.price_ms_per_s is not None and best.saving_ms_per_s <= best.price_ms_per_s:
        return (
            f"It is not pinned, because other objects are worth more. {saving}, and "
            f"{_price(best.price_ms_per_s)}."
        )
    price = "that cache has no pins"
    if best.price_ms_per_s is not None:
        price = _price(best.price_ms_per_s)
    return (
        f"It is not pinned. {saving}, and {price}. The strategy {strategy} has not made that "
        "change, which would also have to pay for fetching the object."
    )


def never_pinned(strategy: str) -> str:
    """Explain a strategy that has no forecast."""
    return (
        f"It is not pinned. The strategy {strategy} makes no forecast, and each cache keeps "
        "objects as their requests pass."
    )


def _price(ms_per_s: float) -> str:
    return f"the price of that room is {_ms(ms_per_s)} each second"


def _delay(ms_per_s: float) -> str:
    return f"{_ms(ms_per_s)} of delay each second"


def _ms(value: float) -> str:
    return f"{value:,.0f} ms" if value >= 100 else f"{value:.3g} ms"
