"""An agent's running totals."""

from dataclasses import dataclass


@dataclass(slots=True)
class Counters:
    """The totals that go into each report. `Counters` in control.proto defines each one."""

    requests: int = 0
    hits: int = 0
    misses: int = 0
    failures: int = 0
    peer_hits: int = 0
    delivered_bytes: int = 0
    hit_bytes: int = 0
    latency_us: int = 0
    response_us: int = 0
    cache_lookups: int = 0
    cache_hits: int = 0
    aggregated: int = 0
    origin_requests: int = 0
    origin_fills: int = 0
    origin_bytes: int = 0
    fills: int = 0
    fill_bytes: int = 0
    fill_failures: int = 0
    steered: int = 0
    steer_fallbacks: int = 0
    malformed_packets: int = 0
    unsolicited_data: int = 0
    steer_refusals: int = 0
    reroutes: int = 0
    unauthenticated_packets: int = 0
    router_reloads: int = 0
    rejected_configurations: int = 0
    log_rotations: int = 0
    unreadable_log_lines: int = 0


@dataclass(slots=True)
class ForwarderCounters:
    """The totals that NFD's status shows. They count Interests, and not requests for objects."""

    store_hits: int = 0
    store_misses: int = 0
    satisfied: int = 0
    unsatisfied: int = 0


Outcomes = ForwarderCounters
"""The name that earlier releases gave this class."""
