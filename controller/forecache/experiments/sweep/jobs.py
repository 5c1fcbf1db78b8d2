"""The single runs of a sweep. A run depends only on its inputs, so it can be made anywhere."""

import hashlib
import json
import math
import tempfile
import threading
from contextlib import nullcontext
from dataclasses import asdict, dataclass, fields, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from forecache import formats, strategies
from forecache.compute.kernels import one_blas_thread
from forecache.compute.randomness import seeded_globals
from forecache.experiments.sweep.spec import READING_KEYS, Spec
from forecache.forecast.decayed import DEFAULT_DECAY
from forecache.formats.content_share import parse_storage
from forecache.formats.network.graphml import to_graphml
from forecache.formats.network.roles import resized
from forecache.model import Capacity, Demand, Network, Requests
from forecache.model.arrays import sum_by
from forecache.model.pace import Pace
from forecache.planners.certified import Certified
from forecache.simulator import simulate
from forecache.simulator.lifetimes import expires
from forecache.simulator.run import catalogue_of, check_warmup
from forecache.strategy_options import StrategyOptions
from forecache.synthetic import workloads
from forecache_runtime import plugins

BOUND = "bound"
"""The name of the job that computes a lower bound on latency, in place of a strategy's name."""
_BATCH = 1 << 20
_BOUND_GAP = 0.002
_CURVE_POINTS = 60
# These keys count in a fingerprint only if they are set, so that older journals still match.
_LATER_KEYS = {field.name for field in fields(StrategyOptions)} - {"routing", "eviction", "decay"}
_LATER_KEYS |= {"ttl", "origin_delay"}

# The threads of a Dask worker share the global generators, so runs with plug-ins take turns.
_PLUGIN_TURN = threading.Lock()

Record = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """One run of a sweep."""

    strategy: str  # or BOUND
    cache: str  # empty for the network's own sizes
    seed: int


@dataclass(frozen=True, eq=False)
class Inputs:
    """Everything that a worker needs for any job, so that it reads none of the user's files."""

    spec: Spec
    network: Network
    trace: Requests | None  # If there is none, each seed draws its own.
    sources: dict[str, bytes]  # the content of each plug-in that is a file
    digests: dict[str, str]  # the SHA-256 of each file, by its path

    @classmethod
    def read(cls, spec: Spec, reading: formats.Reading) -> "Inputs":
        """Read the files that a sweep names. Raises InputError if every run would fail."""
        plugins.load(spec.plugins)
        for name in spec.strategies:
            strategies.create(name, strategies.Settings.from_options(spec))
        for size in spec.caches:
            parse_storage(size, np.ones(1, np.int64))  # It raises InputError if the size is bad.
        capacity = Capacity(1) if spec.caches else None
        roles = formats.Roles(capacity, spec.users, spec.origins, spec.core, spec.origin_delay)
        network = formats.load_network(spec.network, roles, reading)
        trace = formats.read_trace(spec.trace, network, reading) if spec.trace else None
        sources = {p: Path(p).read_bytes() for p in spec.plugins if Path(p).is_file()}
        inputs = cls(spec, network, trace, sources, {file: _digest(file) for file in spec.files()})
        check_warmup(inputs.requests(spec.seeds[0]), inputs.warmup)
        return inputs

    @property
    def length(self) -> int:
        return self.spec.requests if self.trace is None else len(self.trace)

    @property
    def warmup(self) -> int:
        return self.length // 5 if self.spec.warmup is None else self.spec.warmup

    def requests(self, seed: int) -> Requests:
        """Return the user's trace, or else the synthetic workload for this seed."""
        spec = self.spec
        if self.trace is not None:
            return self.trace
        return workloads.generate(
            spec.workload, self.network, spec.requests, spec.objects, spec.alpha, seed
        )

    def jobs(self) -> list[Job]:
        """Return every run of a strategy, followed by the jobs that compute the bounds."""
        spec = self.spec
        caches = self.spec.caches or [""]
        runs = [
            Job(s, cache, seed) for s in spec.strategies for cache in caches for seed in spec.seeds
        ]
        return runs + [
            Job(BOUND, c, s) for c in caches for s in (spec.seeds if self.trace is None else [0])
        ]

    def fingerprint(self) -> str:
        """Return a digest of the inputs. Two sweeps with the same digest can share their runs."""
        return self._fingerprint(self.spec)

    def released_fingerprint(self) -> str:
        """Return the fingerprint under which earlier releases saved the same sweep.

        It differs because they stored a number for `decay` even when the user gave none.
        """
        decay = DEFAULT_DECAY if self.spec.decay is None else self.spec.decay
        return self._fingerprint(self.spec.model_copy(update={"decay": decay}))

    def _fingerprint(self, spec: Spec) -> str:
        varied = {"strategies", "caches", "seeds"}
        # These settings matter only through the network and the trace that they lead to.
        hashed_by_content = {"network", "core", "trace", "plugins", "warmup", *READING_KEYS}
        facts = spec.model_dump(exclude=varied | hashed_by_content)
        facts = {key: v for key, v in facts.items() if v is not None or key not in _LATER_KEYS}
        facts |= {
            "warmup": self.warmup,
            "network": to_graphml(self.network),
            "files": [self._trace_digest(), *(self.digests.get(p, p) for p in spec.plugins)],
            "version": metadata.version("forecache"),
        }
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]

    def _trace_digest(self) -> str:
        """Return a digest of the trace's file, or of its requests if no one file defines them."""
        if self.trace is None:
            return ""
        has_options = any(getattr(self.spec, key) for key in READING_KEYS)
        file = self.spec.trace if isinstance(self.spec.trace, str) else ""
        # Earlier releases ignored expiry, so their runs of such a file must not be reused.
        if file in self.digests and not has_options and not expires(self.trace, None):
            return self.digests[file]
        digest = hashlib.sha256(json.dumps(self.trace.names).encode())
        digest.update(self.trace.size_bytes.tobytes())
        for start in range(0, len(self.trace), _BATCH):
            batch = self.trace.between(start, start + _BATCH)
            writes = vars(batch.writes).values() if batch.writes else ()
            for column in batch.node, batch.obj, batch.time_s, batch.ttl_s, *writes:
                digest.update(b"" if column is None else column.tobytes())
        return digest.hexdigest()


def run(inputs: Inputs, job: Job) -> Record:
    """Run one job, and return its figures with a curve of latency over the trace."""
    spec = inputs.spec
    trace = inputs.requests(job.seed)
    network = inputs.network
    if job.cache:
        network = resized(network, parse_storage(job.cache, trace.size_bytes))
    with one_blas_thread(), _PLUGIN_TURN if spec.plugins else nullcontext():
        with seeded_globals(0):
            for source in spec.plugins:
                _load_plugin(source, inputs.sources.get(source))
        if job.strategy == BOUND:
            return {"lower_bound_ms": _bound_ms(network, trace, inputs.warmup, spec)}
        with seeded_globals(job.seed):
            strategy = strategies.create(job.strategy, strategies.Settings.from_options(spec))
        result = simulate(
            network,
            trace,
            strategy,
            warmup=inputs.warmup,
            slot_requests=spec.slot_requests,
            ttl_s=spec.ttl,
            seed=job.seed,
        )
    served = np.cumsum([0, *(slot.requests for slot in result.slots)])
    delay_ms = np.cumsum([0, *(slot.latency_ms * slot.requests for slot in result.slots)])
    marks = np.unique(np.linspace(0, len(result.slots), _CURVE_POINTS + 1).round().astype(int))
    curve = np.stack([served[marks[1:]], np.diff(delay_ms[marks]) / np.diff(served[marks])])
    figures = {k: v for k, v in asdict(result).items() if k not in ("strategy", "seconds", "slots")}
    return figures | {"curve": curve.tolist()}


def _digest(file: str) -> str:
    with Path(file).open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


@cache
def _load_plugin(source: str, content: bytes | None) -> None:
    """Load a plug-in once in each process, from its content if it is a file."""
    with tempfile.TemporaryDirectory() as folder:
        if content is not None:
            copy = Path(folder, Path(source).name)
            copy.write_bytes(content)
        plugins.load([source if content is None else str(copy)])


def _bound_ms(network: Network, trace: Requests, warmup: int, spec: Spec) -> float | None:
    """Return a lower bound on the latency of any fixed placement, on the requests after warm-up."""
    pairs = np.zeros(0, np.int64)
    counts = np.zeros(0)
    nodes = len(network.nodes)
    for start in range(warmup, len(trace), _BATCH):
        batch = trace.between(start, start + _BATCH)
        pairs, place = np.unique(
            np.append(pairs, batch.obj * nodes + batch.node), return_inverse=True
        )
        counts = sum_by(place, np.append(counts, np.ones(len(batch))), len(pairs))
    seconds = Pace(trace).seconds(warmup, len(trace))
    obj, node = np.divmod(pairs, nodes)
    catalogue = catalogue_of(network, trace)
    demand = Demand(
        catalogue.names, trace.size_bytes, catalogue.origin, node, obj, counts / seconds
    )
    # The simulator lets links run over their capacity, so the bound must too.
    unlimited = replace(
        network, links=tuple(replace(k, capacity_mbps=math.inf) for k in network.links)
    )
    planner = Certified(strategies.Settings.from_options(spec).routing, gap=_BOUND_GAP)
    return planner.plan(unlimited, demand).lower_bound_ms
