"""Where each new pin is fetched from: the nearest cache that is known to hold it."""

import numpy as np

from forecache.control.slot import Decision
from forecache.dataplane import Pins
from forecache.dataplane.rules import home_table, homes_of
from forecache.model import Network
from forecache.model.arrays import ranges


def fill_sources(
    network: Network, old: Decision, new: Decision, knows_homes: bool = True
) -> dict[str, dict[str, str]]:
    """For each router, the source of each new pin that has one no farther than its origin.

    That is the nearest router where the old plan pinned the object, or else its home under the old
    plan, which may well hold it. `forecache.dataplane.fills` makes the same choice.
    """
    before, pins = (Pins.of(network, each.expected, each.plan) for each in (old, new))
    delay_ms, order = network.paths.delay_ms, np.argsort(before.key)
    keys, holders = before.key[order], before.node[order]
    copy, pin = ranges(np.searchsorted(keys, pins.key), np.searchsorted(keys, pins.key, "right"))
    home = homes_of(home_table(network, old.plan.reaction.homes), pins.origin, pins.key)
    homed = np.flatnonzero((home >= 0) & (home != pins.node) & knows_homes)
    has_it = np.zeros(len(pins.node), bool)
    has_it[pin[holders[copy] == pins.node[pin]]] = True
    is_home = np.arange(len(pin) + len(homed)) >= len(pin)
    pin, source = np.append(pin, homed), np.append(holders[copy], home[homed])
    distance = delay_ms[pins.node[pin], source]
    is_near = np.isfinite(distance) & (distance <= delay_ms[pins.node, pins.origin][pin])
    near = np.flatnonzero(is_near & ~has_it[pin])
    near = near[np.lexsort((source[near], distance[near], is_home[near], pin[near]))]
    best = near[np.diff(pin[near], prepend=-1) > 0]
    sources: dict[str, dict[str, str]] = {}
    columns = pins.node[pin[best]], pins.obj[pin[best]], source[best]
    for node, obj, holder in zip(*(column.tolist() for column in columns), strict=True):
        sources.setdefault(network.names[node], {})[new.expected.names[obj]] = network.names[holder]
    return sources
