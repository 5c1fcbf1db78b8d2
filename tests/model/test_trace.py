"""Stretches of a trace keep their lifetimes and writes."""

import numpy as np

from forecache.model import Trace, Writes


def test_each_write_belongs_to_the_stretch_that_has_the_next_request():
    writes = Writes(
        before=np.array([0, 2, 2, 3]),
        node=np.zeros(4, int),
        obj=np.array([0, 1, 0, 1]),
        is_stored=np.zeros(4, bool),
        ttl_s=np.full(4, np.nan),
    )
    nodes = np.zeros(4, int)
    trace = Trace(("/a", "/b"), np.ones(2), nodes, nodes, ttl_s=np.arange(4.0), writes=writes)
    first = trace.between(0, 2)
    second = trace.between(2, 4)
    assert (first.writes.before.tolist(), first.writes.obj.tolist()) == ([0], [0])
    assert (second.writes.before.tolist(), second.writes.obj.tolist()) == ([0, 0, 1], [1, 0, 1])
    assert second.ttl_s.tolist() == [2, 3]
    assert len(second.between(0, 1).writes) == 2
