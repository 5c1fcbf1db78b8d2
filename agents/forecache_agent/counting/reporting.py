"""Putting a slot's counts into a report, for any kind of router."""

from collections.abc import Collection

from forecache_agent.counting.sketch import Counted
from forecache_proto.units import SLOT_TICKS
from forecache_proto.v1 import control_pb2 as pb


def add_counts(report: pb.Report, rows: Collection[Counted]) -> None:
    """Append each row's requests and size to a report, in the order of the report's names."""
    report.counts.extend([row.requests for row in rows])
    report.sizes.extend([row.size_bytes for row in rows])


def add_times(
    report: pb.Report, rows: Collection[Counted], opened_at: float, closed_at: float
) -> None:
    """Append the times of each row's first and last request, in 10,000ths of the slot."""
    scale = SLOT_TICKS / max(closed_at - opened_at, 1e-9)
    report.first_at.extend([max(int((row.first_at - opened_at) * scale), 0) for row in rows])
    report.last_at.extend([max(int((row.last_at - opened_at) * scale), 0) for row in rows])
