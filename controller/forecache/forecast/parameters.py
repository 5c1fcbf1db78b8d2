"""The tuned values of the learned forecast."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ForecastParameters:
    payback_per_held: float = 16
    payback_per_seen: float = 2
    least_payback_batches: float = 3
    crowding: float = 3
    candidates_per_held: float = 2
    persistence: float = 2
    lasting_memory: float = 1e9
    short_stay_hits: float = 3
    stale_change: float = 0.1
    least_batch: float = 12
    least_batch_per_held: float = 0.1
    most_batch_per_held: float = 2
    history_per_held: float = 50
    least_history: float = 10_000
    least_fitted_share: float = 0.1
    surge_ratio: float = 3
    surge_requests: float = 5
    known_per_held: float = 100
    least_known: int = 10_000

    def most_known(self, objects_held: float) -> int:
        usual = min(self.known_per_held * objects_held, 1_000_000)
        return round(max(usual, 4 * objects_held, self.least_known))
