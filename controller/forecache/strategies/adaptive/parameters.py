"""The tuned values of `adaptive`."""

from dataclasses import dataclass, field

from forecache.forecast import ForecastParameters
from forecache.model import Objective


@dataclass(frozen=True)
class Parameters:
    forecast: ForecastParameters = field(
        default_factory=lambda: ForecastParameters(
            payback_per_held=32, payback_per_seen=16, crowding=2.5, lasting_memory=500
        )
    )
    gap: float = 0.02
    search_work_per_request: float = 5000
    least_search_work: float = 2e7
    dense_rows: int = 1_000_000
    trial_cells: int = 20_000_000
    groups_per_cache: int = 32
    home_drift: float = 0.2
    full_share: float = 0.9
    score_memory_per_held: float = 20
    least_score_memory: float = 20_000
    margin: float = 0.003
    noise_margin: float = 1
    loss_margin: float = 0.4
    kept_per_request: float = 0.5
    warm_up_per_held: float = 8
    fill_price: float = 0.1
    origin_price: float = 0.03
    delay_price: float = 0.01
    most_replayed_requests: int = 200_000
    least_miniature_held: float = 3000
    least_miniature_cache: float = 12

    @classmethod
    def for_objective(cls, objective: Objective) -> "Parameters":
        if objective == Objective.LATENCY:
            return cls()
        return cls(
            forecast=ForecastParameters(payback_per_held=8),
            score_memory_per_held=80,
            margin=0.015,
            warm_up_per_held=0,
        )
