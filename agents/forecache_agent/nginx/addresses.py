"""Resolving the origins' host names repeatedly, since nginx itself would do so only once."""

import asyncio
import logging
import socket
from collections.abc import Mapping, Sequence

from forecache_agent.nginx.links import Origin
from forecache_proto.addresses import Address

log = logging.getLogger("forecache.agent")

_TIMEOUT_S = 5

Addresses = Mapping[str, Sequence[Address]]
"""Each origin's IP addresses, by the name of its `upstream` block in nginx's configuration."""


async def look_up(origins: Sequence[Origin], known: Addresses) -> Addresses:
    """Return the origins' current addresses. If a lookup fails, the `known` ones are kept."""
    by_upstream = {origin.upstream: origin for origin in origins}
    found = await asyncio.gather(
        *(_look_up(origin, known.get(name)) for name, origin in by_upstream.items())
    )
    return dict(zip(by_upstream, found, strict=True))


async def _look_up(origin: Origin, known: Sequence[Address] | None) -> Sequence[Address]:
    host = origin.url.host.strip("[]")
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            found = await asyncio.to_thread(socket.getaddrinfo, host, None, 0, socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        if known is None:
            log.warning("cannot find the origin's host %s, still trying: %s", host, error)
        return known or []
    # Sorting means that a DNS server which only rotates its answers causes no change.
    hosts = sorted({(family, str(address[0])) for family, *_, address in found})
    return [Address("tcp", ip, origin.url.port) for _, ip in hosts]


def as_text(addresses: Addresses) -> bytes:
    """Return the addresses in the format of the file that lua/origins.lua reads."""
    lines = (
        f"{name} {address.target.rpartition(':')[0]} {address.port}\n"
        for name, each in addresses.items()
        for address in each
    )
    return "".join(lines).encode()
