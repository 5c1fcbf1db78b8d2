"""Binding a socket to an address."""

import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from forecache_proto.addresses import Address


@contextmanager
def bound(address: Address) -> Iterator[socket.socket]:
    """Yield a socket that is bound to an address, and is listening unless it is UDP.

    Leaving the context closes the socket, and removes the file of a Unix socket.
    """
    if address.scheme == "unix":
        with _bound_unix(Path(address.host)) as unix:
            yield unix
        return
    kind = socket.SOCK_DGRAM if address.scheme == "udp" else socket.SOCK_STREAM
    found = socket.getaddrinfo(address.host, address.port, type=kind)
    family, _, _, _, where = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    with socket.socket(family, kind) as inet:
        if kind == socket.SOCK_STREAM:
            inet.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        inet.bind(where)
        if kind == socket.SOCK_STREAM:
            inet.listen()
        yield inet


@contextmanager
def _bound_unix(path: Path) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as probe:
        if path.is_socket() and probe.connect_ex(str(path)) == errno.ECONNREFUSED:
            path.unlink()  # The file was left by a process that was killed.
    with socket.socket(socket.AF_UNIX) as unix:
        unix.bind(str(path))
        try:
            unix.listen()
            yield unix
        finally:
            path.unlink(missing_ok=True)


def source_toward(address: Address) -> str:
    """Return the local IP address that would be used to send to an address.

    This may block on DNS, but sends nothing to that address.
    """
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    family, _, _, _, where = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect(where)
        return str(probe.getsockname()[0])


def address_of(bound_socket: socket.socket, asked: Address) -> Address:
    """Return a socket's actual address, which differs from `asked` if the port there was 0."""
    return (
        asked if asked.scheme == "unix" else Address(asked.scheme, *bound_socket.getsockname()[:2])
    )
