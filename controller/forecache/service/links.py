"""The state of each link, as the switches and the agents report it."""

import contextlib
import ipaddress
import logging
from collections.abc import Collection, Mapping
from enum import StrEnum
from functools import lru_cache

from forecache.model import Network
from forecache.service.session import Session
from forecache_proto.addresses import Address

log = logging.getLogger("forecache.controller")

Ends = frozenset[str]
"""A link, as the names of its two nodes."""


class LinkState(StrEnum):
    UP = "up"
    DOWN = "down"
    """A switch says that one of the link's ports is down."""
    SILENT = "silent"
    """An agent at one end no longer hears the other."""
    MISMATCHED = "mismatched"
    """One agent has an IPv4 address and the other IPv6, so neither can send to the other."""
    UNKNOWN = "unknown"
    """An agent at one end is not connected, and nothing says that the link has failed."""


FAILURES = {
    LinkState.DOWN: "is down",
    LinkState.SILENT: "is silent: its agents do not hear each other",
    LinkState.MISMATCHED: "cannot be used: one end has an IPv4 address, and the other IPv6",
}
"""The states in which a link has failed, each with the words that describe it to a user."""


def link_states(
    network: Network, sessions: Mapping[str, Session], down: Collection[Ends]
) -> dict[Ends, LinkState]:
    """Return each link's state. `sessions` has only the nodes that should have an agent."""
    states = {}
    for link in network.links:
        ends = frozenset((link.a, link.b))
        agents = [sessions[node] for node in ends if node in sessions]
        if ends in down:
            states[ends] = LinkState.DOWN
        elif {_udp_version(agent.address) for agent in agents} == {4, 6}:
            states[ends] = LinkState.MISMATCHED
        elif any(agent.connected and agent.silent_neighbours & ends for agent in agents):
            states[ends] = LinkState.SILENT
        elif all(agent.connected for agent in agents):
            states[ends] = LinkState.UP
        else:
            states[ends] = LinkState.UNKNOWN
    return states


def log_changes(
    old: Mapping[Ends, LinkState], new: Mapping[Ends, LinkState], sessions: Mapping[str, Session]
) -> None:
    """Log the links that agents have lost or found again. The switches log their own ports."""
    by_agents = LinkState.SILENT, LinkState.MISMATCHED
    for ends, state in new.items():
        a, b = sorted(ends)
        if state in by_agents and state != old.get(ends):
            addresses = sessions[a].address, sessions[b].address
            log.warning("link %r-%r %s (%r and %r)", a, b, FAILURES[state], *addresses)
        elif state == LinkState.UP and old.get(ends) in by_agents:
            log.info("link %r-%r works again", a, b)


@lru_cache(maxsize=4096)
def _udp_version(address: str | None) -> int | None:
    """Return the IP version of a UDP address, or None for a host name or any other address."""
    with contextlib.suppress(ValueError):
        if address and (parsed := Address.parse(address)).scheme == "udp":
            return ipaddress.ip_address(parsed.host).version
    return None
