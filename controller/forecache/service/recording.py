"""Writing a running controller's slots to the file that `--record` names."""

import logging
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np

from forecache.errors import InputError
from forecache.formats.record import Record
from forecache.model.arrays import Floats
from forecache.model.node_figures import NodeFigures
from forecache.service.summaries import EndedSlot
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.controller")


class Recorder:
    """Adds each slot to a record, in a thread so that a slow disk does not hold the controller up.

    If the record cannot be written, the controller carries on, and the log says so once.
    """

    def __init__(self, record: Record, strategy: str) -> None:
        self._record = record
        self._strategy = strategy
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._is_failing = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        self._record.close()

    def add(self, ended: EndedSlot) -> None:
        self._thread.submit(self._write, ended)

    def _write(self, ended: EndedSlot) -> None:
        summary = ended.summary
        figures = _node_figures(ended)
        try:
            self._record.add(
                ended.strategy or self._strategy,
                summary.slot,
                summary.seconds,
                ended.network,
                figures,
            )
        except InputError as error:
            if not self._is_failing:
                log.error("the record lacks the slots from %d on: %s", summary.slot, error)
            self._is_failing = True
            return
        if self._is_failing:
            log.info("the record goes on from slot %d", summary.slot)
        self._is_failing = False


def _node_figures(ended: EndedSlot) -> NodeFigures:
    """Return one slot's figures as arrays, with an entry for each node of the network."""
    rises = [ended.rises.get(node, Counter()) for node in ended.network.names]
    held = [ended.occupancies.get(node, pb.Occupancy()) for node in ended.network.names]

    def column(figure: Callable[[Counter[str]], float]) -> Floats:
        return np.array([figure(rise) for rise in rises], np.float64)

    return NodeFigures(
        requests=column(lambda rise: rise["requests"]),
        answered=column(lambda rise: rise["hits"] + rise["misses"]),
        delay_ms=column(lambda rise: rise["latency_us"] / 1000),
        lookups=column(lambda rise: rise["cache_lookups"]),
        hits=column(lambda rise: rise["cache_hits"]),
        fills=column(lambda rise: rise["fills"]),
        origin_load=column(lambda rise: rise["origin_requests"] + rise["origin_fills"]),
        pinned=np.array([occupancy.pinned for occupancy in held], np.float64),
        reactive=np.array([occupancy.reactive for occupancy in held], np.float64),
    )
