"""From a name and some settings to a strategy."""

from dataclasses import dataclass

from forecache import planners
from forecache.errors import InputError, unknown
from forecache.forecast import DecayedCounts
from forecache.model import Reaction, Routing
from forecache.planners.base import PLANNERS
from forecache.planners.certified import Certified
from forecache.strategies import homes
from forecache.strategies.adaptive.strategy import GAP, Adaptive
from forecache.strategies.base import Fixed, Planned, Strategy
from forecache.strategies.steered import LruDynamic, PLru
from forecache_agent.policies.admission import STRATEGIES
from forecache_agent.policies.eviction import POLICIES

DEFAULT = "adaptive"
_OTHERS = ("adaptive", "hash-routing", "lru-dynamic", "nearest-replica", "p-lru")


@dataclass(frozen=True)
class Settings:
    routing: Routing | None = None  # by default, as in the planner's paper
    eviction: str | None = None  # by default LRU, or adaptive's own choice
    decay: float = 0.9  # for all but adaptive, which finds its own
    reactive_share: float = 0.0  # of each cache, beside a planner


def names() -> list[str]:
    return sorted({*_OTHERS, *PLANNERS.names(), *STRATEGIES.names()})


def create(name: str, settings: Settings | None = None) -> Strategy:
    settings = settings or Settings()
    if settings.eviction is not None and POLICIES.get(settings.eviction) is None:
        raise InputError(unknown("eviction", settings.eviction, POLICIES.names()))
    strategy = _create(name, settings, settings.eviction or "lru", DecayedCounts(settings.decay))
    strategy.name = name
    return strategy


def _create(name: str, settings: Settings, eviction: str, forecast: DecayedCounts) -> Strategy:
    match name:
        case "adaptive":
            return Adaptive(settings.routing, settings.eviction)
        case "hash-routing":
            return Fixed(lambda network: Reaction("none", eviction, 1.0, homes.even(network)))
        case "nearest-replica":
            return Fixed(lambda _: Reaction("none", eviction, 1.0, nearest=True))
        case "lru-dynamic":
            return LruDynamic(forecast, eviction)
        case "p-lru":
            return PLru(forecast, eviction)
    if STRATEGIES.is_built_in(name) or (not PLANNERS.is_built_in(name) and STRATEGIES.get(name)):
        return Fixed(lambda _: Reaction(name, eviction, float(name != "none")))
    if PLANNERS.get(name) is None:
        raise InputError(unknown("strategy", name, names()))
    planner = planners.create(name, settings.routing)
    if isinstance(planner, Certified):
        planner.gap = GAP  # A forecast is far less exact than that.
    share = settings.reactive_share
    return Planned(planner, forecast, Reaction("lce", eviction, share) if share else Reaction())
