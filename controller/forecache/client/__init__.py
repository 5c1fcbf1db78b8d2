"""Asking and commanding a running network from Python.

`Client` has a method for each of the operator's commands, and `results` describes what they return.
`Experiment` starts a demo or a testbed, and is a client of it.
"""

from forecache.client.commands import Client
from forecache.client.experiment import Experiment
from forecache.client.results import (
    Destination,
    Location,
    NodeLocation,
    PinList,
    PinnedObject,
    PurgeResult,
    RouterStatus,
    Status,
)
from forecache.errors import InputError, RunError

__all__ = [
    "Client",
    "Destination",
    "Experiment",
    "InputError",
    "Location",
    "NodeLocation",
    "PinList",
    "PinnedObject",
    "PurgeResult",
    "RouterStatus",
    "RunError",
    "Status",
]
