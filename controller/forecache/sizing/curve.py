"""Hit rate and latency as functions of the total storage, from a few simulated budgets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from forecache.model.arrays import Floats

_STEPS = 1000


class Point(NamedTuple):
    """What one budget achieved in a simulation of the log's first part."""

    storage: int
    hit_rate: float
    latency_ms: float
    """The mean latency, which is infinite if an origin was overloaded."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A fine grid of budgets, with the hit rate and the latency that each is expected to give."""

    storage: Floats
    hit_rate: Floats
    latency_ms: Floats

    @classmethod
    def through(cls, points: Sequence[Point]) -> "Curve":
        """Interpolate between points that are sorted by storage, which must be above 0.

        Caches gain about equally from each doubling, so the interpolation is in the logarithm of
        the storage. It uses monotone cubics, which do not overshoot. A point that did worse than a
        smaller budget is noise, and is given that budget's figures.
        """
        storage, hit_rate, latency_ms = np.array(points, float).T
        grid = np.geomspace(storage[0], storage[-1], _STEPS)

        def interpolated(values: Floats) -> Floats:
            is_finite = np.isfinite(values)
            if is_finite.sum() < 2:
                return np.append(np.full(len(grid) - 1, values[0]), values[-1])
            spline = PchipInterpolator(np.log(storage[is_finite]), values[is_finite])
            smooth: Floats = spline(np.log(grid))
            smooth[grid < storage[is_finite][0]] = np.inf
            return smooth

        return cls(
            grid,
            interpolated(np.maximum.accumulate(hit_rate)),
            interpolated(np.minimum.accumulate(latency_ms)),
        )

    def knee(self, most_storage: float) -> Point:
        """Return the point past which more storage adds hits more slowly than on average.

        The average is over the budgets from 0 to `most_storage`. On linear axes, this is the point
        that lies farthest above the straight line between those two, as in the Kneedle method
        (Satopää et al. 2011).
        """
        slope = np.interp(most_storage, self.storage, self.hit_rate) / most_storage
        at = int((self.hit_rate - slope * self.storage).argmax())
        return Point(round(self.storage[at]), float(self.hit_rate[at]), float(self.latency_ms[at]))
