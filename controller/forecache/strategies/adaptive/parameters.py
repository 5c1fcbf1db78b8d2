"""The tuned values of `adaptive`."""

from dataclasses import dataclass

from forecache.forecast import ForecastParameters
from forecache.model import Objective


@dataclass(frozen=True)
class Parameters:
    """The tuned values of `adaptive`. docs/results.md says what each heuristic is worth.

    Time is counted in requests to the whole network. A value "per held" is multiplied by the number
    of objects that all the caches hold. The defaults are for the objective of latency.
    """

    forecast: ForecastParameters = ForecastParameters(  # noqa: RUF009 (it is frozen)
        payback_per_held=32, payback_per_seen=16, short_stay_hits=0.3
    )
    """The values in which this strategy's forecast differs from the usual one. They give a fill
    more time to pay back, and a lower price, because a nearby reactive copy serves many of the
    fills."""

    gap: float = 0.02
    """The planner stops within this share of its bound. The forecast is less exact than that."""
    search_work_per_request: float = 5000
    """How much the planner may search for each request since the last plan. One step of the search
    costs the rows of demand times the caches. The limit keeps planning in step with the traffic."""
    least_search_work: float = 2e7
    """The search that any plan may have, which is enough to finish on a small network."""
    groups_per_cache: int = 32
    """How many groups of objects must fit into the smallest cache, so that groups pack well."""
    trial_cells: int = 20_000_000
    """The most rows of demand, times caches, in a miniature's plan. It bounds that plan's time."""

    full_share: float = 0.9
    """No homes are used while pins fill more than this share of the caches, since a detour to so
    little room would seldom find a copy, and every pin would need routes to avoid its home."""
    home_reach: float = 0.25
    """How widely `wide` spreads names, as a share of the median detour. A cache whose detour is
    longer by this much gets e times fewer names. A larger value pools more room, but further
    away."""
    negligible_detour: float = 0.1
    """If no detour is over this share of the way to an origin, all caches are equally good homes.
    Avoiding such detours would save almost nothing, and crowd all names into one cache."""
    home_drift: float = 0.2
    """Homes are chosen again when this share of the traffic has moved to other users or origins.
    The share is large because a name that moves to another home loses its cached copy."""

    miss_price: float = 0.5
    """Where latency is the objective, a miss costs a trial this share of a round trip more, so that
    of two settings that are nearly as quick, the one with less origin load wins."""
    delay_price: float = 0.01
    """Where origin load is the objective, a round trip of delay costs a trial this share of a miss,
    so that near ties go to the quicker setting."""
    most_replayed_requests: int = 200_000
    """In a longer batch, one replayed request stands for several. It bounds the trials' time."""
    least_miniature_held: float = 3000
    """The fewest objects that a miniature's caches hold. With fewer, noise would decide."""
    least_miniature_cache: float = 12
    """The fewest objects in its smallest cache, for the same reason."""

    score_memory_per_held: float = 20
    """The requests over which trials are compared: long enough for caches to show their worth."""
    least_score_memory: float = 20_000
    """The same for small caches, in requests. Over fewer, the scores would differ by chance."""
    margin: float = 0
    """The fixed part of the margin by which a setting must beat the current one to replace it."""
    noise_margin: float = 1
    """The margin grows by this number divided by the square root of the requests compared, which is
    about the standard error of a score."""
    loss_margin: float = 0.4
    """The cost of each cached object that a switch loses, as a share of a mean request's cost. The
    margin grows by the total, divided by the requests compared."""
    rehoming_loss: float = 0.1
    """The share of the reactive contents that counts as lost when the homes change. The share is
    small because most hits are on a few popular objects, which are soon fetched again."""
    kept_per_request: float = 0.5
    """The objects that caches are taken to hold for each request seen, until they are full."""

    @classmethod
    def for_objective(cls, objective: Objective) -> "Parameters":
        """Return the values that suit an objective.

        For the objectives of origin load and cost, a fill is as bad as a miss, so it gets less time
        to pay back. A change of setting causes fills and misses, so it needs more evidence.
        """
        if objective == Objective.LATENCY:
            return cls()
        return cls(
            forecast=ForecastParameters(payback_per_held=8),
            score_memory_per_held=80,
            margin=0.015,
        )
