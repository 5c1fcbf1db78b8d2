"""Turning a forecast that counted in slots into the state of one that counts in requests.

`DecayedCounts` has one count for each pair of an object and a node. `adaptive` had counts at five
decays in state formats 1 and 2. A count that is multiplied by d in each slot of n requests is much
like a memory of length n / (1 - d). So each new memory starts from the old count whose length is
nearest its own.
"""

import numpy as np
from numpy.typing import NDArray

from forecache.forecast.memories import FEATURES, LENGTHS
from forecache.model.arrays import Floats, Ints, State, sum_by

_OLD_DECAYS = 5
_OLD_LOCAL_DECAY = 3
"""Of the five old decays, the one at which counts were kept for each node."""


def upgraded(state: State) -> State:
    """Return the state as `Learned` saves it, whichever forecast and release it came from."""
    if "memory_counts" in state:
        return state
    return _from_adaptive(state) if "counts" in state else _from_decayed(state)


def _from_decayed(state: State) -> State:
    pairs = state["values"][:, 0]
    totals = sum_by(state["obj"], pairs, len(state["names"]))[None, :]
    return _converted(state, pairs, totals, totals.sum(axis=1), local=0, batch=pairs.sum() / 10)


def _from_adaptive(state: State) -> State:
    counts = state["counts"]
    values = counts["values"]
    if "totals" in counts:
        totals = counts["totals"][:_OLD_DECAYS]
        pairs = values[:, 0]
    else:  # Format 1 has every decay for each pair.
        totals = np.array([sum_by(counts["obj"], each, len(counts["names"])) for each in values.T])
        pairs = values[:, _OLD_LOCAL_DECAY]
    requests = state["requests"]
    converted = _converted(counts, pairs, totals, requests, _OLD_LOCAL_DECAY, batch=requests[0])
    converted["fit"] = state["fit"]
    if state["weights"][:_OLD_DECAYS].any():
        weights = sum_by(_nearest(requests, LENGTHS), state["weights"][:_OLD_DECAYS], FEATURES)
        weights /= max(weights.sum(), 1)  # Old weights could sum past 1, since others subtracted.
        weights[-1] = 1  # A surge goes on, as in a new forecast.
        converted["weights"] = weights
    return converted


def _converted(
    counts: State, pairs: Floats, totals: Floats, requests: Floats, local: int, batch: float
) -> State:
    """Build the new state from old counts.

    `totals` is [decay, object]. `requests` has the faded count of all requests at each decay,
    including those for objects since forgotten. `pairs` are the counts by node, at the decay whose
    index is `local`. `batch` is the number of requests in a slot.
    """
    source = _nearest(LENGTHS, requests)
    memory_requests = np.minimum(requests[source], LENGTHS)
    scale = memory_requests / requests[source].clip(1e-9)
    return {name: counts[name] for name in ("names", "size_bytes", "node", "obj")} | {
        "values": pairs[:, None],
        "object_requests": totals[local].astype(np.float64),
        "nodes": sum_by(counts["node"], pairs, 0),
        "memory_counts": np.ascontiguousarray(totals[source].T * scale, np.float32),
        "memory_requests": memory_requests,
        "backlog": {},
        "seen_requests": float(requests.max()),
        "batch_requests": max(float(batch), 1.0),
        "requests": float(requests[local]),
        "seconds": counts["seconds"][[local]],
    }


def _nearest(lengths: NDArray[np.floating], choices: NDArray[np.floating]) -> Ints:
    """Return the place of the choice that is nearest in ratio to each length."""
    ratios = np.log(lengths.clip(1e-9))[:, None] - np.log(choices.clip(1e-9))
    nearest: Ints = np.abs(ratios).argmin(axis=1)
    return nearest
