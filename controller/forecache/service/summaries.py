"""A slot's figures, from the agents' counters and the evaluator."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from forecache.errors import InputError
from forecache.model import Network
from forecache.service.planning import PlanAttempt
from forecache_proto.v1 import control_pb2 as pb
from forecache_runtime import plugins


@dataclass(frozen=True)
class EndedSlot:
    """What the agents measured in one slot, for the whole network and for each node."""

    summary: pb.SlotSummary
    network: Network
    rises: Mapping[str, Counter[str]]
    """For each node, how far its agent's counters rose during the slot."""
    occupancies: Mapping[str, pb.Occupancy]
    """For each node, what its cache held when it last reported."""
    strategy: str = ""


def measured(slot: int, seconds: float, rise: Counter[str], missing: list[str]) -> pb.SlotSummary:
    """Return a slot's summary, given how far the network's counters rose during the slot."""
    summary = pb.SlotSummary(slot=slot, seconds=seconds, missing=missing)
    summary.counters.CopyFrom(pb.Counters(**rise))  # type: ignore[arg-type]
    if answered := rise["hits"] + rise["misses"]:
        summary.latency_ms = rise["latency_us"] / answered / 1000
    if ended := answered + rise["failures"]:
        summary.hit_rate = rise["hits"] / ended
    return summary


def describe_error(error: Exception) -> str:
    """Return a planner's error as one line of text that a protobuf string can hold."""
    text = str(error) if isinstance(error, InputError) else plugins.describe(error)
    return text.encode(errors="backslashreplace").decode() or type(error).__name__


def add_outcome(summary: pb.SlotSummary, outcome: PlanAttempt) -> None:
    """Add the planner's results to a summary: its time, its error and the model's predictions."""
    summary.plan_seconds = outcome.seconds
    result = outcome.slot
    error = outcome.error
    if error:
        summary.planner_error = describe_error(error)
    if explanation := outcome.explanation:
        summary.setting = explanation.setting
        if explanation.gain is not None:
            summary.estimated_gain = explanation.gain
    if result and result.model and (counted := result.observed.rate_per_s.sum() * summary.seconds):
        # Agents leave the rarest objects out of their reports. Those requests count as misses.
        share = min(1.0, counted / max(summary.counters.requests, 1))
        summary.model_hit_rate = result.model.hit_rate * share
        if math.isfinite(result.model.latency_ms):
            summary.model_latency_ms = result.model.latency_ms


def describe(summary: pb.SlotSummary) -> str:
    """Return the line that the log gives for a slot."""
    text = f"slot {summary.slot}: {summary.counters.requests:,} requests"
    if summary.HasField("hit_rate"):
        text += f", hit rate {summary.hit_rate:.3f}, latency {summary.latency_ms:.1f} ms"
    if summary.missing:
        text += f", no report from {len(summary.missing)} of the agents"
    if summary.planner_error:
        return text + f", and the planner failed: {summary.planner_error}"
    if summary.overran:
        return text + ", and the planner is still busy, so the last plan stays"
    return text + f", planned in {summary.plan_seconds:.2f} s"
