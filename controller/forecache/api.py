"""The Python API: functions that load files, make a plan and run the simulator.

The readers report what they assume about a file to the `forecache` logger. Skipped rows and
warnings have the level WARNING, and all other notes have INFO.
"""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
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
from forecache.strategy_options import StrategyOptions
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
    "StrategyOptions",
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
    """Yield the options for reading a file, and afterwards log the notes that the reader made."""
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
    origin_delay: float | None = None,
) -> Network:
    """Read a network from a file, a topohub name or a recipe such as `tree:depth=3`.

    Args:
        source: The file, the name or the recipe.
        cache: A new size for every cache: a number of objects, or bytes such as `"64MiB"`.
        users: The routers to attach a user to.
        origins: The routers to attach an origin to, each as `"ROUTER"` or `"ROUTER=PREFIX"`.
        encoding: The file's text encoding. By default it is detected.
        format: The name of the file's format. By default it is detected.
        attributes: The attributes that describe a link, such as `{"delay": "weight"}`.
        core: The number of well-linked routers to cut a large topology down to.
        origin_delay: The one-way delay, in ms, of the link to each attached origin. Default: 34.
    """
    capacity = None if cache is None else parse_cache(str(cache))
    roles = formats.Roles(capacity, users, origins, core, origin_delay)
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
    """Read a table of request rates, with the columns `node`, `name`, `rate` and perhaps `size`.

    `columns`, `encoding` and `clients` mean the same as in `load_trace`.
    """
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
    writes: str | None = None,
) -> Requests:
    """Read a trace or an access log, and return its requests in order of time.

    Args:
        path: A file, or a list of files to merge. `"FILE=NODE"` says where its requests enter.
        network: The network whose nodes the requests are assigned to.
        columns: The columns to use, by heading or number, such as `{"url": "Resource"}`.
        encoding: The files' text encoding. By default it is detected.
        format: The name of the files' format. By default it is detected.
        log_format: A log's format, copied from nginx's or Apache's configuration.
        clients: A file that maps clients' addresses or labels to nodes.
        time_unit: The unit of numeric timestamps, such as `"s"`, `"ms"` or `"days"`.
        dates: How to read a date such as 01/02/2024: `"day-first"` or `"month-first"`.
        query: `"drop"` removes query strings from URLs. The default is `"keep"`.
        reads: The methods that count as requests, separated by commas.
        writes: The methods that make cached copies stale, separated by commas, or `"none"`.
    """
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
        writes=writes,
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
    """Run a planner on a demand, and return its plan.

    Args:
        network: The network to plan for.
        demand: The request rates to plan for.
        planner: A planner's name, or an instance of your own planner.
        routing: `"on-path"` or `"any"`, for a planner given by name. Each has its own default.
        slots: How many times in a row the planner is given this demand. Some planners improve
            their plan each time, and by default they run until it has settled.
    """
    chosen = planner
    if isinstance(chosen, str):
        chosen = planners.create(chosen, strategies.Settings.of(routing).routing)
    made = chosen.settle(network, demand, slots)
    if not getattr(chosen, "budget", None):  # With a budget, the plan may exceed a cache's size.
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
    options: StrategyOptions | None = None,
    ttl: float | None = None,
) -> simulator.Result:
    """Replay a trace under a strategy, and return figures such as `latency_ms` and `hit_rate`.

    The result's fields are the keys that `forecache simulate --json` prints.

    Args:
        network: The network to simulate.
        trace: The requests, from `load_trace` or `workload`.
        strategy: The name of a strategy.
        eviction: The name of an eviction policy. The default is LRU, or `adaptive`'s own choice.
        routing: `"on-path"` or `"any"`. Each planner has its own default.
        warmup: The number of requests at the start to leave out of the figures.
        slot_requests: The length of a slot, in requests.
        seed: The seed of all random choices.
        objective: What `adaptive` or `certified` minimises: `"latency"`, which is the default,
            `"origin-load"` or `"cost"`.
        admit: `"second-hit"` lets a cache keep an object only on its second miss.
        edge_share: The share of a cache that `edge-hash` and `hash-on-path` use for local copies.
        fill_mbps: The most Mbit/s that each router may use to fetch its pins.
        slot_seconds: The length of a slot, in seconds of the trace's own time.
        decay: If given, a planner gets plain request counts in place of the learned forecast, and
            the counts are multiplied by this factor in each slot.
        record: A `.csv` or `.parquet` file to write, with a row for each slot and router.
        options: All the options of the strategy as one object, which can be used for many runs.
            An option that is also given by its own keyword takes that value.
        ttl: The seconds for which a copy stays fresh, where the trace states no lifetime.
    """
    keywords: dict[str, Any] = {
        "routing": routing,
        "eviction": eviction,
        "decay": decay,
        "objective": objective,
        "admit": admit,
        "edge_share": edge_share,
        "fill_mbps": fill_mbps,
    }
    given = {name: value for name, value in keywords.items() if value is not None}
    settings = strategies.Settings.from_options(replace(options or StrategyOptions(), **given))
    chosen = strategies.create(strategy, settings)
    with Record(Path(record)) if record else nullcontext() as opened:
        return simulator.simulate(
            network,
            trace,
            chosen,
            warmup=warmup,
            slot_requests=slot_requests,
            slot_seconds=slot_seconds,
            ttl_s=ttl,
            seed=seed,
            record=opened,
        )
