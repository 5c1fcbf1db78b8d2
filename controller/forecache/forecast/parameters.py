"""The tuned values of the learned forecast."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ForecastParameters:
    """The tuned values of the learned forecast. A strategy may override them, as `adaptive` does.

    Time is counted in requests to the whole network. A value "per held" is multiplied by the number
    of objects that all the caches hold, since larger caches turn over more slowly. A *batch* is the
    requests that one update of the forecast takes in, from one slot or from several.
    """

    payback_per_held: float = 16
    """The horizon: the requests within which a fill has to bring one hit. A longer one gives less
    latency and more fills."""
    payback_per_seen: float = 2
    """The horizon is at most this many times the requests seen so far, since a few requests say
    little about many. It keeps a young network from fetching every object to every cache."""
    least_payback_batches: float = 3
    """The horizon is at least this many batches. With long slots, a shorter horizon would refuse
    fills that pay off before the plan can even change again."""
    crowding: float = 2.5
    """Caches of bytes are taken to hold this many times as many objects as the mean size suggests,
    because they prefer small objects."""
    candidates_per_held: float = 2
    """How many objects a planner is shown. Those further down the ranking would not win a place."""
    dense_rows: int = 1_000_000
    """Popular objects are forecast at every node, even where they have not been asked for. This is
    the most such pairs of a node and an object, which bounds the size of the planner's tables."""

    persistence: float = 2
    """Demand that is predicted from a memory of n requests is expected to last this many times n.
    The factor is above 1 because demand that has just been seen tends to renew itself."""
    lasting_memory: float = 500
    """For memories longer than this many requests, the factor `persistence` itself grows with their
    length, since an object that has stayed popular for long tends to go on."""
    short_stay_hits: float = 3
    """The price, in hits, of each extra fill that comes of replacing a pin before the horizon ends.
    A lower price follows brief popularity more closely, and loads the origin more."""

    update_after_change: float = 0.1
    """The forecast is updated when the counts that it rests on have faded by this fraction, or the
    requests seen have grown by it. A smaller value follows demand more closely, with more plans."""
    least_batch: float = 12
    """The fewest requests between two updates of the forecast, since fewer hardly move a pin."""
    least_batch_per_held: float = 0.03
    """A second lower bound on a batch, which keeps the planning of large caches in step with
    traffic."""
    most_batch_per_held: float = 2
    """The most requests between two updates, so that a slow change of steady demand is followed."""
    surge_ratio: float = 3
    """An object surges when it has this many times the requests that were expected of it."""
    surge_requests: float = 5
    """A surge also takes this many requests more, which chance alone seldom gives."""

    history_per_held: float = 50
    """The requests over which the regression and the counts by node remember. It spans many
    turnovers of the caches, since the nature of demand changes more slowly than its objects."""
    least_history: float = 10_000
    """A lower bound on that history, in requests. Fewer would leave the regression noisy."""
    least_fitted_share: float = 0.1
    """The regression treats each object as more popular by this fraction of a cached object's mean
    share when it weighs errors. Otherwise the many rare objects would decide the weights."""
    known_per_held: float = 100
    """How many objects are remembered, up to a million. It bounds memory and an update's cost."""
    least_known: int = 10_000
    """A lower bound on how many objects are remembered, however small the caches are."""

    def most_known(self, objects_held: float) -> int:
        """Return how many objects to remember. It is never under four for each that is held."""
        usual = min(self.known_per_held * objects_held, 1_000_000)
        return round(max(usual, 4 * objects_held, self.least_known))
