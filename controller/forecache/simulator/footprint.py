"""An estimate of a simulation's memory, so that one which cannot fit is refused at once."""

from forecache.compute.memory import require_memory
from forecache.model import Network, Requests
from forecache.strategies import Strategy

# These costs are in bytes, and err on the low side. benchmarks/large.py compares them with a run.
_FOR_A_NAME = 16
_FOR_A_COPY = 78
_FOR_A_REQUEST = 32
_TO_FORECAST_A_NAME = 150
_TO_PLAN_A_COPY = 700
_TO_REPORT_A_REQUEST = 150


def needed_bytes(network: Network, trace: Requests, plans: bool, slot_requests: int) -> float:
    """Estimate the memory that a run needs, beyond the network and the trace that are loaded.

    `plans` says whether the strategy forecasts and plans, or only lets caches react.
    """
    names = min(len(trace.names), len(trace))
    slot = min(slot_requests, len(trace))
    copies = min(network.objects_held(trace.size_bytes), names * len(network.caches), len(trace))
    replay = _FOR_A_NAME * len(trace.names) + _FOR_A_COPY * copies + _FOR_A_REQUEST * slot
    if not plans:
        return replay
    forecast = _TO_FORECAST_A_NAME * min(names, max(4 * copies, 1e6))
    return replay + forecast + _TO_PLAN_A_COPY * copies + _TO_REPORT_A_REQUEST * slot


def check(network: Network, trace: Requests, strategy: Strategy, slot_requests: int) -> None:
    """Raise an error if the run would need more memory than is available."""
    require_memory(
        needed_bytes(network, trace, strategy.listens, slot_requests),
        f"{strategy.name or 'the strategy'} with caches that hold "
        f"{network.objects_held(trace.size_bytes):,.0f} of {len(trace.names):,} objects, "
        f"in slots of {slot_requests:,} requests,",
        "try a smaller --cache or --slot-requests",
    )
