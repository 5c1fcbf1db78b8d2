"""What agents would report of some requests."""

import numpy as np

from forecache.model import Demand, Observation


def observation(net, rows, sizes=None):
    """One second with these rows of a node, a name and its requests."""
    demand = Demand.from_rows(net, rows, sizes)
    return Observation(demand, 1, np.zeros(len(demand.obj)), np.ones(len(demand.obj)), {})


def observations(net, trace, length):
    """A trace in slots of one second, with a row for each request."""
    sizes = dict(zip(trace.names, trace.size_bytes.tolist(), strict=True))
    for start in range(0, len(trace), length):
        part = trace.between(start, start + length)
        rows = [(net.names[n], trace.names[k], 1) for n, k in zip(part.node, part.obj, strict=True)]
        times = (np.arange(len(part)) + 0.5) / len(part)
        yield Observation(Demand.from_rows(net, rows, sizes), 1, times, times, {})
