"""The columns that demand files and traces share: who asks, for what, and how large it is."""

import numpy as np

from forecache.formats.numbers import SizeColumn
from forecache.formats.reading import located
from forecache.formats.table import Batch, Columns
from forecache.model import DEFAULT_SIZE_BYTES, Network
from forecache.model.arrays import Ints

COLUMNS: Columns = {
    "node": ("node", "nodeid", "nodename", "router"),
    "name": ("name", "objectname", "contentname"),
    "size": ("size", "sizebytes", "bytes", "objectsize"),
}


class Catalogue:
    """Numbers the objects of a file in order of appearance, and checks each row's two ends."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._nodes: dict[str, int] = {}
        self._objects: dict[str, int] = {}
        self._origins: list[int] = []
        self._size_column = SizeColumn()
        self._sizes = np.zeros(0, dtype=np.int64)
        self._origin = np.zeros(0, dtype=np.int64)

    def read(self, batch: Batch) -> tuple[Ints, Ints]:
        """The node and the object of each row."""
        node = batch.codes("node", self._nodes, self._network.position)
        obj = batch.codes("name", self._objects, self._add)
        new = np.array(self._origins[len(self._origin) :], dtype=np.int64)
        self._origin = np.concatenate([self._origin, new])
        self._sizes = np.concatenate([self._sizes, np.full(len(new), -1)])
        if "size" in batch.columns:
            np.maximum.at(self._sizes, obj, self._size_column.read(batch).round().astype(np.int64))
        cut_off = np.isinf(self._network.paths.delay_ms[node, self._origin[obj]])
        for row in np.flatnonzero(cut_off).tolist():
            with located(batch.source, batch.lines[row]):
                self._network.require_path(node[row], self._origin[obj[row]])
        return node, obj

    def _add(self, name: str) -> int:
        self._origins.append(self._network.require_origin(name))
        return len(self._origins) - 1

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._objects)

    @property
    def origin(self) -> Ints:
        return self._origin

    @property
    def size_bytes(self) -> Ints:
        """The largest size that any row gives each object."""
        return np.where(self._sizes < 0, DEFAULT_SIZE_BYTES, self._sizes)
