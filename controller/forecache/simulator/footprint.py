"""About how much memory a simulation takes, so that one which cannot fit is refused at once."""

from forecache.compute.memory import require_memory
from forecache.model import Network, Requests
from forecache.strategies import Strategy

# In bytes. benchmarks/large.py sets the sum beside what runs do take. It errs on the low side.
_FOR_A_NAME, _FOR_A_COPY, _FOR_A_REQUEST = 16, 70, 32
_TO_FORECAST_A_NAME, _TO_PLAN_A_COPY, _TO_REPORT_A_REQUEST = 150, 700, 150


def needed_bytes(network: Network, trace: Requests, plans: bool, slot_requests: int) -> float:
    """Beyond what the network and the trace's names take already."""
    names, slot = min(len(trace.names), len(trace)), min(slot_requests, len(trace))
    copies = min(network.objects_held(trace.size_bytes), names * len(network.caches), len(trace))
    replay = _FOR_A_NAME * len(trace.names) + _FOR_A_COPY * copies + _FOR_A_REQUEST * slot
    if not plans:
        return replay
    forecast = _TO_FORECAST_A_NAME * min(names, max(4 * copies, 1e6))
    return replay + forecast + _TO_PLAN_A_COPY * copies + _TO_REPORT_A_REQUEST * slot


def check(network: Network, trace: Requests, strategy: Strategy, slot_requests: int) -> None:
    require_memory(
        needed_bytes(network, trace, strategy.listens, slot_requests),
        f"{strategy.name or 'the strategy'} with caches that hold "
        f"{network.objects_held(trace.size_bytes):,.0f} of {len(trace.names):,} objects, "
        f"in slots of {slot_requests:,} requests,",
        "try a smaller --cache or --slot-requests",
    )
