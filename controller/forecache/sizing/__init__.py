"""Answers "how much cache, and where?" for a network and a log: the work of `forecache size`.

The log is cut in two. Everything is chosen on the first part, and the rest serves only to measure
the result, so the figures involve no hindsight.

Start with `study`, which takes a `goal` and runs the steps that lead to an `outcome`. `demand`
estimates where each object is wanted, `sites` picks the routers that may have a cache, and
`ranking` divides any budget among them. `curve` interpolates between simulated budgets, and finds
the knee. `report` and `charts` present the outcome.
"""

from forecache.sizing.goal import Goal, Replay
from forecache.sizing.outcome import Sizing
from forecache.sizing.study import size

__all__ = ["Goal", "Replay", "Sizing", "size"]
