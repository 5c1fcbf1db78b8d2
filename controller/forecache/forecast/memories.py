"""Each object's count of requests, kept over memories of many lengths.

Time is counted in requests to the whole network. In a memory of length m, a request counts for
exp(-n / m) once n more requests have been made. So a count means the same however the requests
were divided into slots.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forecache.compute.kernels import kernel
from forecache.model.arrays import Floats, Ints, Singles

LENGTHS = 32 * 4.0 ** np.arange(9)
"""The length of each memory, from 32 requests to two million."""

FEATURES = 2 * len(LENGTHS) + 1
"""How many figures describe an object. `Memories.features` lists them."""

_CHUNK_OBJECTS = 8192
_NEGLIGIBLE_COUNT = 1e-6
"""A smaller count is set to 0, because arithmetic on denormal numbers is slow."""


@dataclass(eq=False)
class Memories:
    """The faded counts of requests, for each object and each length of memory."""

    counts: Singles
    """[object, memory] The faded count of the object's requests."""
    requests: Floats
    """[memory] The faded count of all requests."""

    @classmethod
    def empty(cls) -> "Memories":
        return cls(np.zeros((0, len(LENGTHS)), np.float32), np.zeros(len(LENGTHS)))

    def add(
        self, objects: int, obj: Ints, counts: Floats, first_at: Floats, last_at: Floats
    ) -> None:
        """Take in a batch of requests. `objects` is how many are known, with the batch's new ones.

        Each row has an object, its requests, and the times of the first and the last of them as
        shares of the batch. Objects that are new come after those that were known.
        """
        total = counts.sum()
        decay = np.exp(-total / LENGTHS)
        faded = np.zeros((objects, len(LENGTHS)), np.float32)
        faded[: len(self.counts)] = self.counts * decay.astype(np.float32)
        faded[faded < _NEGLIGIBLE_COUNT] = 0
        self.counts = faded
        self.requests = self.requests * decay
        ages = (1 - first_at) * total, (1 - last_at) * total
        _add_rows(self.counts, self.requests, obj, counts, *ages)

    def long_run_shares(self) -> Floats:
        """Return each object's share of all requests in the longest memory."""
        return self.counts[:, -1].astype(np.float64) * float(self._per_request[-1])

    def highest_shares(self, objects: Ints | slice) -> Floats:
        """Return the highest share of all requests that each of these objects has in any memory."""
        shares: Singles = (self.counts[objects] * self._per_request).max(axis=1)
        return shares.astype(np.float64)

    def features(
        self, surge_ratio: float, surge_requests: float
    ) -> Iterator[tuple[slice, Singles]]:
        """Yield the objects in chunks, each with a table [object, feature].

        Every feature is a share of all requests. For each memory there is the object's count, and
        then its count beyond the first request, since many objects are asked for only once. The
        last feature is its surge: the largest value, over the memories, of its count minus
        (`surge_ratio` * its long-run expectation + `surge_requests`).
        """
        per_request = self._per_request
        for start in range(0, len(self.counts), _CHUNK_OBJECTS):
            chunk = slice(start, start + _CHUNK_OBJECTS)
            counts = self.counts[chunk]
            table = np.empty((len(counts), FEATURES), np.float32)
            _describe(counts, per_request, float(surge_ratio), float(surge_requests), table)
            yield chunk, table

    @property
    def _per_request(self) -> Singles:
        return (1 / self.requests.clip(1e-9)).astype(np.float32)


@kernel
def _add_rows(
    table: Singles, requests: Floats, obj: Ints, counts: Floats, oldest: Floats, newest: Floats
) -> None:
    """Add each row's requests, taken to be spread evenly between its oldest and newest age."""
    for row in range(len(obj)):
        for memory in range(len(LENGTHS)):
            span = max(oldest[row] - newest[row], 1e-3) / LENGTHS[memory]
            worth = np.exp(-newest[row] / LENGTHS[memory]) * -np.expm1(-span) / span
            if worth > _NEGLIGIBLE_COUNT:
                table[obj[row], memory] += counts[row] * worth
                requests[memory] += counts[row] * worth


@kernel
def _describe(
    counts: Singles, per_request: Singles, surge_ratio: float, surge_requests: float, table: Singles
) -> None:
    """Write each object's features into `table`, in the order that `Memories.features` gives."""
    memories = len(per_request)
    for obj in range(len(counts)):
        usual_share = surge_ratio * counts[obj, -1] * per_request[-1]
        surge = 0.0
        for memory in range(memories):
            count = counts[obj, memory]
            table[obj, memory] = count * per_request[memory]
            table[obj, memories + memory] = max(count - 1, 0) * per_request[memory]
            surge = max(surge, (count - surge_requests) * per_request[memory] - usual_share)
        table[obj, -1] = surge
