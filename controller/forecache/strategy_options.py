"""The options that tune a strategy, as users give them.

Each field of `StrategyOptions` is at once a flag of the commands that run a strategy, a key of a
sweep's file and an argument in Python. To add an option, add a field here, and put it to use in
`strategies.choosing`. This module imports nothing heavy, because `--help` needs it.
"""

from dataclasses import dataclass
from typing import Annotated, Literal


@dataclass(frozen=True)
class Help:
    """How `--help` shows an option. Words in braces are replaced with lists of names."""

    placeholder: str
    text: str


ROUTING_HELP = Help(
    "on-path|any",
    "Whether a request may use only the caches on its way to the origin, or any cache. "
    "Each planner has its own default.",
)


@dataclass(frozen=True)
class StrategyOptions:
    """The options that tune a strategy, whichever one is chosen. None stands for the default.

    Each field means the same as the flag of that name in `forecache simulate --help`.
    """

    routing: Annotated[Literal["on-path", "any"] | None, ROUTING_HELP] = None
    eviction: Annotated[
        str | None,
        Help(
            "NAME",
            "The eviction policy: {eviction_policies}. The simulator also has min, which knows "
            "the future. Default: lru, except that adaptive chooses its own.",
        ),
    ] = None
    decay: Annotated[
        float | None,
        Help(
            "X",
            "Replace a planner's learned forecast with plain request counts, which fade by the "
            "factor X, from 0 to 1, in each slot. The planner then also ignores the cost of "
            "fetching new objects.",
        ),
    ] = None
    reactive: Annotated[
        float | None,
        Help(
            "SHARE",
            "The share of each cache that a planner leaves to ordinary reactive caching. "
            "Default: 0.",
        ),
    ] = None
    objective: Annotated[
        str | None,
        Help(
            "NAME",
            "What the strategies adaptive and certified minimise: latency, origin-load, or cost, "
            "which is the bytes sent times the delay of their links. Default: latency.",
        ),
    ] = None
    admit: Annotated[
        str | None,
        Help(
            "RULE",
            "When a cache may keep an object: always, or second-hit, which waits for its second "
            "miss. Default: always.",
        ),
    ] = None
    edge_share: Annotated[
        float | None,
        Help(
            "SHARE",
            "The share of a cache that edge-hash and hash-on-path use for local copies. "
            "Default: 0.25.",
        ),
    ] = None
    fill_mbps: Annotated[
        float | None,
        Help(
            "X",
            "The most Mbit/s that each router may use for fills, which fetch the objects that a "
            "plan assigns to it. Default: no limit.",
        ),
    ] = None
