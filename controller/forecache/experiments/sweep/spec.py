"""What a sweep is to run, from flags or from a YAML file."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from forecache.errors import InputError, unknown
from forecache.formats import Reading
from forecache.formats.choices import checked
from forecache.formats.reading import place
from forecache.formats.text.decoding import read_document
from forecache.formats.text.plain_yaml import parse_yaml
from forecache.strategy_options import StrategyOptions


def _listed(value: object) -> object:
    words = value.split(",") if isinstance(value, str) else value
    if isinstance(words, list) and all(isinstance(word, str) for word in words):
        return list(dict.fromkeys(word.strip() for word in words if word.strip()))
    return words


def _one_or_more(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _seeds(value: object) -> object:
    """Read the seeds. A single number N stands for the seeds 1 to N."""
    if isinstance(value, str) and value.strip().isdecimal() and len(value) < 6:
        return list(range(1, int(value) + 1))
    return _listed(value)


Words = Annotated[list[str], BeforeValidator(_listed)]
Texts = Annotated[list[str], BeforeValidator(_one_or_more)]
Seed = Annotated[int, Field(ge=0, le=2**62)]

# These are our own strategy, three classic ones, and the strongest reactive one on most traces.
DEFAULT_STRATEGIES = ["adaptive", "lce", "lcd", "hash-routing", "hash-on-path:saved-delay"]


READING_KEYS = (
    "attributes",
    "format",
    "log_format",
    "clients",
    "time_unit",
    "dates",
    "query",
    "reads",
    "writes",
)


class Spec(BaseModel, StrategyOptions, frozen=True):
    """The settings of a sweep. Each field matches a flag of `forecache compare`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    network: str
    trace: str | list[str] | None = None
    strategies: Words = Field(DEFAULT_STRATEGIES, min_length=1)
    caches: Words = []  # By default, as the network has them.
    seeds: Annotated[
        list[Seed], BeforeValidator(_seeds), Field(min_length=1, max_length=10_000)
    ] = [1, 2, 3]
    warmup: int | None = Field(None, ge=0)  # By default, a fifth of the trace.
    slot_requests: int | None = Field(None, ge=1)
    ttl: float | None = Field(None, ge=0)
    decay: float | None = Field(None, ge=0, le=1)
    reactive: float = Field(0, ge=0, le=1)
    workload: str = "zipf"
    requests: int = Field(100_000, ge=1, le=100_000_000)
    objects: int = Field(2000, ge=1, le=10_000_000)
    alpha: float = Field(0.9, ge=0, le=10)
    plugins: Texts = []
    users: Texts = []
    origins: Texts = []
    origin_delay: float | None = None
    columns: dict[str, str] = {}
    encoding: str | None = None
    core: int | None = None
    attributes: dict[str, str] = {}
    format: str | None = None
    log_format: str | None = None
    clients: str | None = None
    time_unit: str | None = None
    dates: str | None = None
    query: str | None = None
    reads: str | None = None
    writes: str | None = None

    def reading(self) -> Reading:
        return checked(Reading(**self.model_dump(include={"encoding", "columns", *READING_KEYS})))

    @property
    def traces(self) -> list[str]:
        return [self.trace] if isinstance(self.trace, str) else self.trace or []

    def files(self) -> list[str]:
        named = [self.network, *self.traces, self.clients or "", *self.plugins]
        return [source for source in named if Path(source).is_file()]

    def to_yaml(self, folder: Path) -> str:
        """Write the settings for a file in `folder`, with paths that are relative to it."""
        fields = self.model_dump(exclude_none=True)
        if "reactive" not in self.model_fields_set:
            del fields["reactive"]  # Read back as 0.0, it would change the sweep's fingerprint.
        for unused in ("workload", "requests", "objects", "alpha") if self.trace else ():
            del fields[unused]
        files = {*self.files(), *self.traces} - {"-"}
        moved = _with_paths(
            fields,
            lambda s: os.path.relpath(Path(s).resolve(), folder.resolve()) if s in files else s,
        )
        stated = {key: value for key, value in moved.items() if value not in ([], {})}
        return yaml.safe_dump(stated, sort_keys=False, allow_unicode=True, default_flow_style=None)


def is_sweep_file(source: str) -> bool:
    """Say whether a path is a YAML file of a sweep, and not of a network."""
    if Path(source).suffix.lower() not in (".yaml", ".yml") or not Path(source).is_file():
        return False
    content = parse_yaml(read_document(Path(source), Reading()), source).content
    keys = content.keys() if isinstance(content, dict) else set()
    return bool(keys & Spec.model_fields.keys()) and not keys & {"nodes", "links", "sites"}


def load_spec(file: Path | None, flags: Mapping[str, object]) -> Spec:
    """Return the settings in a file, with `flags` overriding them.

    Paths in the file are relative to the file. Raises InputError for an unknown key or a bad value.
    """
    fields: dict[str, Any] = {}
    lines: dict[str, int] = {}
    if file:
        content = parse_yaml(read_document(file, Reading()), str(file)).content
        if not isinstance(content, dict):
            raise InputError(f"{file}: expected keys such as network, trace and strategies")
        lines = {key: value.line for key, value in content.items() if key not in flags}
        fields = {k: v.plain() for k, v in content.items() if v.content not in ("", "~", "null")}

        traces = fields.get("trace")
        traces = [
            each for each in (traces if isinstance(traces, list) else [traces]) if each != "-"
        ]

        def beside(source: str) -> str:
            is_path = source in traces or os.path.lexists(file.parent / source)
            return os.path.normpath(file.parent / source) if is_path else source

        fields = _with_paths(fields, beside)
    try:
        return Spec(**(fields | dict(flags)))
    except ValidationError as error:
        fault = error.errors()[0]
        key = str(fault["loc"][0])
        extra = fault["type"] == "extra_forbidden"
        cause = (
            unknown("key", key, Spec.model_fields) if extra else f"{key}: {fault['msg'].lower()}"
        )
        where = f"{place(file, lines.get(key))}: " if file and key not in flags else ""
        raise InputError(where + cause) from None


def _with_paths(fields: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """Return the fields with `change` applied to each one that may be a path."""

    def changed(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(changed, value))
        return change(value) if isinstance(value, str) else value

    return {
        k: changed(v) if k in ("network", "trace", "clients", "plugins") else v
        for k, v in fields.items()
    }
