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
    """Return, for each router, the cache that each of its new pins should be fetched from.

    The source is the nearest router where the old plan pinned the object. Failing that, it is the
    object's home under the old plan: the router that its name hashes to, which probably holds it. A
    pin gets no source if the origin is nearer. `knows_homes` says whether the controller can work
    out homes, which it cannot if the routers use a hash of their own. The simulator makes the same
    choice in `forecache.dataplane.fills`.
    """
    before, pins = (Pins.of(network, each.expected, each.plan) for each in (old, new))
    delay_ms = network.paths.delay_ms
    order = np.argsort(before.key)
    keys = before.key[order]
    holders = before.node[order]
    # Pair each new pin with every copy of its object in the old plan.
    copy, pin = ranges(np.searchsorted(keys, pins.key), np.searchsorted(keys, pins.key, "right"))
    home = homes_of(home_table(network, old.plan.reaction.homes), pins.origin, pins.key)
    homed = np.flatnonzero((home >= 0) & (home != pins.node) & knows_homes)
    has_it = np.zeros(len(pins.node), bool)
    has_it[pin[holders[copy] == pins.node[pin]]] = True
    # The candidate sources are those copies, followed by the homes.
    is_home = np.arange(len(pin) + len(homed)) >= len(pin)
    pin = np.append(pin, homed)
    source = np.append(holders[copy], home[homed])
    distance = delay_ms[pins.node[pin], source]
    is_near = np.isfinite(distance) & (distance <= delay_ms[pins.node, pins.origin][pin])
    near = np.flatnonzero(is_near & ~has_it[pin])
    # For each pin, prefer a copy to a home, and then take the nearest.
    near = near[np.lexsort((source[near], distance[near], is_home[near], pin[near]))]
    best = near[np.diff(pin[near], prepend=-1) > 0]
    sources: dict[str, dict[str, str]] = {}
    columns = pins.node[pin[best]], pins.obj[pin[best]], source[best]
    for node, obj, holder in zip(*(column.tolist() for column in columns), strict=True):
        sources.setdefault(network.names[node], {})[new.expected.names[obj]] = network.names[holder]
    return sources
