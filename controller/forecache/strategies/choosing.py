"""Creating a strategy from its name and the user's options."""

import math
from dataclasses import dataclass, replace
from typing import Any

from forecache import planners
from forecache.dataplane import belady
from forecache.errors import InputError, unknown
from forecache.forecast import DecayedCounts
from forecache.forecast.decayed import DEFAULT_DECAY
from forecache.model import Objective, Reaction, Routing
from forecache.planners.base import PLANNERS, Planner
from forecache.planners.certified import Certified
from forecache.strategies import reactive
from forecache.strategies.adaptive.strategy import Adaptive
from forecache.strategies.base import Fixed, Planned, Strategy
from forecache.strategies.learning import LearningPlanner
from forecache.strategies.steered import LruDynamic, PLru
from forecache.strategy_options import StrategyOptions
from forecache_agent.policies.admission import STRATEGIES
from forecache_agent.policies.eviction import POLICIES

DEFAULT = "adaptive"
_FORECAST_GAP = 0.005
"""`certified` stops within this share of the best plan. A forecast's error is larger than that."""
_OTHERS = ("adaptive", "lru-dynamic", "p-lru")
"""The strategies that are neither a planner nor purely reactive."""
_RESERVED = (*_OTHERS, "hash-routing", "nearest-replica")
"""The names here that a plug-in cannot take. It may replace the other schemes in `reactive`."""
ADMISSION_FILTERS = ("always", "second-hit")
OBJECTIVES = {
    "latency": Objective.LATENCY,
    "origin-load": Objective.HIT_RATE,
    "cost": Objective.COST,
}
"""The objectives by the names that users give. The planner's objective of hit rate charges each
fill as a miss, so it minimises the origin's load."""


@dataclass(frozen=True)
class Settings:
    """A strategy's options after they have been checked, with their defaults filled in."""

    routing: Routing | None = None
    """Which caches a request may use. None means the routing of the planner's own paper."""
    eviction: str | None = None
    """The eviction policy. None means LRU, except that `adaptive` chooses its own."""
    decay: float | None = None
    """The factor by which plain counts fade in each slot. None chooses the learned forecast."""
    reactive_share: float = 0.0
    """The share of each cache that a planner leaves to reactive caching."""
    objective: Objective = Objective.LATENCY
    """What `adaptive` or `certified` minimises."""
    second_hit: bool = False
    """Whether a cache keeps an object only on its second miss."""
    local_share: float = reactive.DEFAULT_LOCAL_SHARE
    """The share of a cache that `edge-hash` and `hash-on-path` use for local copies."""
    fill_mbps: float = 0.0
    """The most bandwidth that each router's fills may take, or 0 for no limit."""

    @classmethod
    def from_options(cls, options: StrategyOptions) -> "Settings":
        """Check a user's options and return their settings. Raises InputError for a bad value."""
        return cls.of(
            routing=options.routing,
            eviction=options.eviction,
            decay=options.decay,
            reactive_share=options.reactive,
            objective=options.objective,
            admit=options.admit,
            local_share=options.edge_share,
            fill_mbps=options.fill_mbps,
        )

    @classmethod
    def of(
        cls,
        routing: str | None = None,
        objective: str | None = None,
        admit: str | None = None,
        fill_mbps: float | None = None,
        **others: Any,
    ) -> "Settings":
        """Return settings from the words and numbers that users give. None means the default."""
        for what, word, choices in (
            ("routing", routing, tuple(Routing)),
            ("objective", objective, OBJECTIVES),
            ("admission filter", admit, ADMISSION_FILTERS),
        ):
            if word is not None and word not in choices:
                raise InputError(unknown(what, word, choices))
        if fill_mbps is not None and not 0 < fill_mbps < math.inf:
            raise InputError(
                f"the limit on fills is {fill_mbps:g}: give Mbit/s above 0, or no limit"
            )
        settings = cls(
            routing=Routing(routing) if routing else None,
            objective=OBJECTIVES[objective or "latency"],
            second_hit=admit == "second-hit",
            fill_mbps=fill_mbps or 0.0,
            **{name: value for name, value in others.items() if value is not None},
        )
        for what, share in (
            ("decay", settings.decay or 0),
            ("reactive share", settings.reactive_share),
            ("edge share", settings.local_share),
        ):
            if not 0 <= share <= 1:
                raise InputError(f"the {what} is {share:g}, not from 0 to 1")
        return settings

    def for_oracle(self) -> "Settings":
        """Return the settings for a run in which each slot is shown to the planner beforehand.

        Planners then get decayed counts, which give that slot the most weight. The learned forecast
        would try to predict the slot after it.
        """
        return replace(self, decay=DEFAULT_DECAY) if self.decay is None else self


def names() -> list[str]:
    """Return the names of all strategies, with those of plug-ins, in alphabetical order."""
    return sorted({*_OTHERS, *reactive.SCHEMES, *PLANNERS.names(), *STRATEGIES.names()})


def create(name: str, settings: Settings | None = None) -> Strategy:
    """Return a new strategy of this name. Raises InputError if there is none.

    The name may end in an eviction policy, as `hash-routing:gdsf` does.
    """
    settings = settings or Settings()
    kind, colon, policy = name.rpartition(":")
    if colon and name not in names():
        settings = replace(settings, eviction=policy)
    else:
        kind = name
    if settings.eviction is not None and POLICIES.get(settings.eviction) is None:
        if settings.eviction != belady.NAME:
            raise InputError(
                unknown("eviction", settings.eviction, [*POLICIES.names(), belady.NAME])
            )
        if kind == "adaptive":
            raise InputError("adaptive cannot use min, since its trials do not know the future")
    strategy = _create(kind, settings)
    strategy.name = name
    strategy.simulator_only = None if _is_plugin(kind) else reactive.SIMULATOR_ONLY.get(kind)
    if settings.eviction == belady.NAME and POLICIES.get(belady.NAME) is None:
        strategy.simulator_only = "evicts by min, which knows the future"
        strategy.foresees = True
    return strategy


def _is_plugin(name: str) -> bool:
    registries = PLANNERS, STRATEGIES
    return name not in _RESERVED and any(
        registry.get(name) and not registry.is_built_in(name) for registry in registries
    )


def _create(name: str, settings: Settings) -> Strategy:
    chosen = Reaction(
        eviction=settings.eviction or "lru",
        share=1.0,
        second_hit=settings.second_hit,
        fill_mbps=settings.fill_mbps,
    )
    forecast = DecayedCounts(settings.decay)
    match name:
        case "adaptive":
            return Adaptive(settings.routing, settings.eviction, settings.objective, chosen)
        case "lru-dynamic":
            return LruDynamic(forecast, replace(chosen, admission="lce"))
        case "p-lru":
            return PLru(forecast, replace(chosen, admission="lce"))
    if name in reactive.SCHEMES and not _is_plugin(name):
        scheme = reactive.SCHEMES[name]
        chosen = replace(chosen, local_share=settings.local_share)
        return Fixed(lambda network: scheme(network, chosen))
    if _is_admission(name):
        return Fixed(lambda _: replace(chosen, admission=name, share=float(name != "none")))
    if PLANNERS.get(name) is None:
        raise InputError(unknown("strategy", name, names()))
    share = settings.reactive_share
    reaction = replace(chosen, admission="lce", share=share)
    if not share:
        reaction = Reaction(fill_mbps=settings.fill_mbps)
    if settings.decay is None:
        return LearningPlanner(_planner(name, settings), reaction)
    return Planned(_planner(name, settings), forecast, reaction)


def _is_admission(name: str) -> bool:
    """Return whether a name means an admission strategy, such as `lcd`, and not a planner."""
    # A plug-in can give a planner and an admission strategy the same name. The built-in one wins,
    # except where the registry of admission strategies lets plug-ins take that name.
    if PLANNERS.get(name) and (PLANNERS.is_built_in(name) or STRATEGIES.yields(name)):
        return False
    return STRATEGIES.get(name) is not None


def _planner(name: str, settings: Settings) -> Planner:
    planner = planners.create(name, settings.routing)
    if isinstance(planner, Certified):
        planner.gap = _FORECAST_GAP
        planner.objective = settings.objective
    return planner
