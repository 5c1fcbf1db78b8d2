"""Reading and writing users' files: networks, traces, access logs, demand files and records.

The packages `network` and `traces` hold the formats. They build on `tables`, which splits text into
columns, and on `text`, which decompresses and decodes files. Every reader takes a `Reading`, which
holds the user's choices and collects a note for each assumption made.
"""

import importlib
from typing import TYPE_CHECKING, Any

from forecache.formats.network.load import load_network
from forecache.formats.network.roles import Roles
from forecache.formats.reading import Reading

if TYPE_CHECKING:
    from forecache.formats.traces.demand import read_demand
    from forecache.formats.traces.trace import read_trace

__all__ = ["Reading", "Roles", "load_network", "read_demand", "read_trace"]


def __getattr__(name: str) -> Any:
    """Import the readers of traces and demand on first use, since Polars is slow to import."""
    if name not in ("read_demand", "read_trace"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.traces.{name.removeprefix('read_')}")
    return getattr(module, name)
