"""Dataclasses that each hold a group of related options, and turn them into the project's types."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, get_args

from forecache import strategy_options
from forecache.cli import options
from forecache.cli.output import progress
from forecache.errors import InputError, quoted

if TYPE_CHECKING:
    from forecache.formats import Reading, Roles
    from forecache.model import Network, Requests
    from forecache.model.arrays import Ints
    from forecache.strategies import Settings, Strategy


def grouped(command: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a command so that it can take a dataclass of options as one parameter.

    Typer needs a parameter for each option. The wrapper therefore has a parameter for each field of
    each dataclass, and builds the dataclasses from their values before it calls the command.
    """
    groups = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(kind := parameter.annotation) and isinstance(kind, type):
            fields = inspect.signature(kind).parameters
            groups[name] = kind, fields
            flat += map(_with_typer_option, fields.values())
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def with_groups(**values: Any) -> Any:
        made = {
            name: kind(**{field: values.pop(field) for field in fields})
            for name, (kind, fields) in groups.items()
        }
        return command(**values, **made)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    with_groups.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    vars(with_groups)["__signature__"] = inspect.Signature(flat)
    return with_groups


def _with_typer_option(parameter: inspect.Parameter) -> inspect.Parameter:
    """Turn the `Help` of a strategy's option into a Typer option. Other parameters are kept."""
    match get_args(parameter.annotation):
        case kind, strategy_options.Help(placeholder, text):
            option = options.strategy_option(metavar=placeholder, help=text)
            return parameter.replace(annotation=Annotated[kind, option])
    return parameter


@dataclass(frozen=True)
class NetworkOptions:
    """The options for reading a network."""

    cache: options.Cache = None
    users: options.Users = None
    origins: options.Origins = None
    origin_delay: options.OriginDelay = None
    core: options.Core = None
    attribute: options.Attributes = None
    format: options.Format = None
    encoding: options.Encoding = None

    def reading(self) -> "Reading":
        """Return the options in the form that the readers of files take."""
        from forecache.formats import Reading
        from forecache.formats.choices import checked

        attributes = attribute_choices(self.attribute)
        return checked(Reading(self.encoding, format=self.format, attributes=attributes))

    def roles(self, has_content: bool = False) -> "Roles":
        """Return the caches, users and origins that the options ask to have in the network.

        `has_content` says that the command also reads requests, so that `--cache` may be a share of
        their content. Caches then have a stand-in size until `with_cache_share` is called.
        """
        import numpy as np

        from forecache.formats.content_share import is_share, parse_storage
        from forecache.formats.network.roles import Roles

        if is_share(self.cache) and not has_content:
            raise InputError(
                f"--cache {self.cache} is a share of a trace's content, but there is no trace "
                "here: give a number of objects or a size"
            )
        cache = None if self.cache is None else parse_storage(self.cache, np.ones(1, np.int64))
        return Roles(cache, self.users or (), self.origins or (), self.core, self.origin_delay)

    def load(self, source: str, has_content: bool = False) -> "tuple[Network, Reading]":
        """Read the network, and return it with the `Reading` that holds the reader's notes."""
        from forecache.formats import load_network

        reading = self.reading()
        return load_network(source, self.roles(has_content), reading), reading

    def with_cache_share(
        self, network: "Network", size_bytes: "Ints", reading: "Reading"
    ) -> "Network":
        """Resize the caches if `--cache` is a percentage of the content.

        `size_bytes` has the size of each object, from which the content's total is computed.
        """
        from forecache.formats.content_share import describe_storage, is_share, parse_storage

        if self.cache is None or not is_share(self.cache):
            return network
        cache = parse_storage(self.cache, size_bytes)
        reading.note(
            f"each cache holds {describe_storage(cache)}, {self.cache} of the distinct content"
        )
        return network.with_caches({network.names[node]: cache for node in network.caches})


@dataclass(frozen=True)
class InputOptions(NetworkOptions):
    """The options for reading a network together with a trace or a demand file."""

    column: options.Columns = None
    clients: options.Clients = None
    log_format: options.LogFormat = None
    time_unit: options.TimeUnit = None
    dates: options.Dates = None
    query: options.Query = None
    reads: options.Reads = None
    writes: options.Writes = None

    def reading(self) -> "Reading":
        return replace(
            super().reading(),
            columns=column_choices(self.column),
            clients=self.clients,
            log_format=self.log_format,
            time_unit=self.time_unit,
            dates=self.dates,
            query=self.query,
            reads=self.reads,
            writes=self.writes,
        )


def column_choices(words: Sequence[str] | None) -> dict[str, str]:
    return _choices("--column", words or (), "url=Resource or url=3")


def attribute_choices(words: Sequence[str] | None) -> dict[str, str]:
    return _choices("--attribute", words or (), "delay=weight or capacity=speed:Gbps")


def _choices(flag: str, words: Sequence[str], example: str) -> dict[str, str]:
    """Parse the KEY=VALUE words of a repeated flag. Error messages show `example`."""
    chosen: dict[str, str] = {}
    for word in words:
        which, _, choice = map(str.strip, word.partition("="))
        if not which or not choice:
            raise InputError(f"{flag} {quoted(word)} should be like {example}")
        if chosen.setdefault(which.lower(), choice) != choice:
            raise InputError(f"{flag} {which} takes one value, but is given two")
    return chosen


@dataclass(frozen=True)
class StrategyOptions(strategy_options.StrategyOptions):
    """The options that tune a strategy, and the plug-ins that may provide one."""

    plugin: options.Plugins = None

    def load_plugins(self) -> None:
        from forecache_runtime import plugins

        plugins.load(self.plugin or ())

    def settings(self) -> "Settings":
        from forecache.strategies import Settings

        return Settings.from_options(self)

    def create_live(self, name: str) -> "Strategy":
        """Create a strategy for real routers, and refuse one that only the simulator can run."""
        from forecache import strategies

        strategy = strategies.create(name, self.settings())
        if reason := strategy.simulator_only:
            raise InputError(f"{name} {reason}, so only `simulate` runs it")
        return strategy

    def flags(self) -> list[str]:
        """Return these options as flags, to pass on to a `forecache controller` process."""
        chosen = {name: value for name, value in vars(self).items() if name != "plugin"}
        flags = [
            f"--{name.replace('_', '-')}={value}"
            for name, value in chosen.items()
            if value is not None
        ]
        return flags + [f"--plugin={source}" for source in self.plugin or ()]


@dataclass(frozen=True)
class TraceOptions:
    """The options that choose the requests: trace files, or else a synthetic workload."""

    trace_files: options.TraceFiles = None
    workload: options.Workload = "zipf"
    requests: options.Requests = 100_000
    objects: options.Objects = 2000
    alpha: options.Alpha = 0.9
    seed: options.Seed = 1

    def load(self, network: "Network", reading: "Reading") -> "Requests":
        from forecache import formats
        from forecache.synthetic.workloads import generate

        if self.trace_files:
            with progress(f"Reading {', '.join(self.trace_files)}", None):
                return formats.read_trace(self.trace_files, network, reading)
        reading.note(f"no --trace, so replaying the synthetic {self.workload} workload")
        return generate(self.workload, network, self.requests, self.objects, self.alpha, self.seed)
