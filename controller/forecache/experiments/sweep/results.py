"""A sweep's results, and their table with one row for each run."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from forecache.experiments.sweep.jobs import BOUND, Inputs, Job, Record
from forecache.formats.spreadsheets import safe_cell


@dataclass(frozen=True)
class Results:
    """The finished runs of a sweep, with its inputs and the notes from reading them."""

    inputs: Inputs
    records: Mapping[Job, Record]
    notes: Sequence[str]

    @property
    def caches(self) -> list[str]:
        return self.inputs.spec.caches or [""]

    @property
    def middle_cache(self) -> str:
        return self.caches[len(self.caches) // 2]

    @property
    def workload(self) -> str:
        return ", ".join(self.inputs.spec.traces) or self.inputs.spec.workload

    def samples(self, strategy: str, cache: str, metric: str) -> list[float]:
        """Return a metric's value for each seed, without the runs that overloaded an origin."""
        runs = (self.records[Job(strategy, cache, seed)] for seed in self.inputs.spec.seeds)
        return [run[metric] for run in runs if run[metric] is not None]

    def bound_ms(self, cache: str, seed: int) -> float:
        job = Job(BOUND, cache, seed if self.inputs.trace is None else 0)
        return float(self.records[job]["lower_bound_ms"])

    def mean_bound_ms(self, cache: str) -> float:
        return fmean(self.bound_ms(cache, seed) for seed in self.inputs.spec.seeds)

    def rows(self) -> list[Record]:
        return [
            {"network": self.inputs.spec.network, "workload": self.workload, **vars(job)}
            | {key: value for key, value in self.records[job].items() if key != "curve"}
            | {"lower_bound_ms": self.bound_ms(job.cache, job.seed)}
            for job in self.inputs.jobs()
            if job.strategy != BOUND
        ]

    def to_csv(self) -> bytes:
        rows = self.rows()
        text = io.StringIO()
        writer = csv.writer(text)
        # Runs from an earlier release's journal lack the newer figures.
        columns = list(dict.fromkeys(column for row in rows for column in row))
        writer.writerows([columns, *([safe_cell(row.get(c)) for c in columns] for row in rows)])
        return text.getvalue().encode(errors="backslashreplace")
