"""The origins' addresses, which follow DNS. nginx itself would look each up only once."""

import asyncio
import logging
import socket
from collections.abc import Mapping, Sequence

from forecache_agent.nginx.links import Origin
from forecache_proto.addresses import Address

log = logging.getLogger("forecache.agent")

_TIMEOUT_S = 5

Addresses = Mapping[str, Sequence[Address]]
"""Those of each origin, by the name of its upstream."""


async def look_up(origins: Sequence[Origin], known: Addresses) -> Addresses:
    """The origins' addresses now. An origin whose look-up fails keeps those that are known."""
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
    # The order is fixed, so that a server which only rotates its answers changes nothing.
    hosts = sorted({(family, str(address[0])) for family, *_, address in found})
    return [Address("tcp", ip, origin.url.port) for _, ip in hosts]


def as_text(addresses: Addresses) -> bytes:
    """The content of the file that lua/origins.lua reads."""
    lines = (
        f"{name} {address.target.rpartition(':')[0]} {address.port}\n"
        for name, each in addresses.items()
        for address in each
    )
    return "".join(lines).encode()
