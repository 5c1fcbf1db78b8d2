"""Load, plan and simulate, for scripts and notebooks. What a reader assumes goes to the log."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from forecache import formats, planners, simulator, strategies
from forecache.errors import InputError
from forecache.formats.choices import checked
from forecache.formats.network.roles import parse_cache
from forecache.formats.record import Record
from forecache.model import (
    Capacity,
    Demand,
    Link,
    Network,
    Node,
    Plan,
    Requests,
    Role,
    Routes,
    Routing,
    evaluate,
)
from forecache.model.checks import check_plan
from forecache.planners import Planner, register
from forecache.synthetic.workloads import generate as workload

__all__ = [
    "Capacity",
    "Demand",
    "InputError",
    "Link",
    "Network",
    "Node",
    "Plan",
    "Planner",
    "Role",
    "Routes",
    "Routing",
    "evaluate",
    "load_demand",
    "load_network",
    "load_trace",
    "plan",
    "register",
    "simulate",
    "workload",
]

log = logging.getLogger("forecache")


@contextmanager
def _reading(
    encoding: str | None, columns: Mapping[str, str] | None, **options: Any
) -> Iterator[formats.Reading]:
    reading = checked(formats.Reading(encoding, columns or {}, **options))
    yield reading
    for note in reading.notes:
        log.log(
            logging.WARNING if re.search("skipped|warning: ", note) else logging.INFO, "%s", note
        )


def load_network(
    source: str | Path,
    *,
    cache: int | str | None = None,
    users: Sequence[str] = (),
    origins: Sequence[str] = (),
    encoding: str | None = None,
    format: str | None = None,
    attributes: Mapping[str, str] | None = None,
    core: int | None = None,
) -> Network:
    """From a file, a topohub name or a recipe. The options are those of the command line."""
    roles = formats.Roles(None if cache is None else parse_cache(str(cache)), users, origins, core)
    with _reading(encoding, None, format=format, attributes=attributes or {}) as reading:
        return formats.load_network(source, roles, reading)


def load_demand(
    path: str | Path,
    network: Network,
    *,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    clients: str | Path | None = None,
) -> Demand:
    with _reading(encoding, columns, clients=clients) as reading:
        return formats.read_demand(path, network, reading)


def load_trace(
    path: str | Path | Sequence[str | Path],
    network: Network,
    *,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    format: str | None = None,
    log_format: str | None = None,
    clients: str | Path | None = None,
    time_unit: str | None = None,
    dates: str | None = None,
    query: str | None = None,
    reads: str | None = None,
) -> Requests:
    """From one or more files. The options are those of the command line."""
    with _reading(
        encoding,
        columns,
        format=format,
        log_format=log_format,
        clients=clients,
        time_unit=time_unit,
        dates=dates,
        query=query,
        reads=reads,
    ) as reading:
        return formats.read_trace(path, network, reading)


def plan(
    network: Network,
    demand: Demand,
    planner: str | Planner = "certified",
    *,
    routing: str | None = None,
    slots: int | None = None,
) -> Plan:
    """The plan after so many `slots` of this demand, or by default when the planner has settled."""
    chosen = planner
    if isinstance(chosen, str):
        chosen = planners.create(chosen, strategies.Settings.of(routing).routing)
    made = chosen.settle(network, demand, slots)
    if not getattr(chosen, "budget", None):  # A budget sets the caches' sizes aside.
        check_plan(network, demand, made)
    return made


def simulate(
    network: Network,
    trace: Requests,
    strategy: str = strategies.DEFAULT,
    *,
    eviction: str | None = None,
    routing: str | None = None,
    warmup: int = 0,
    slot_requests: int | None = None,
    seed: int = 1,
    objective: str | None = None,
    admit: str | None = None,
    edge_share: float | None = None,
    fill_mbps: float | None = None,
    slot_seconds: float | None = None,
    decay: float | None = None,
    record: str | Path | None = None,
) -> simulator.Result:
    """Replay a trace under a strategy. The options are those of the command line."""
    if decay is not None and not 0 <= decay <= 1:
        raise InputError(f"the decay is {decay:g}, not from 0 to 1")
    settings = strategies.Settings.of(
        routing, objective, admit, fill_mbps, eviction=eviction, local_share=edge_share, decay=decay
    )
    chosen = strategies.create(strategy, settings)
    with Record(Path(record)) if record else nullcontext() as opened:
        return simulator.simulate(
            network,
            trace,
            chosen,
            warmup=warmup,
            slot_requests=slot_requests,
            slot_seconds=slot_seconds,
            seed=seed,
            record=opened,
        )
