"""Binding a listening socket, with an error that a user can act on."""

import contextlib
import socket
from collections.abc import Iterator

from forecache.errors import InputError
from forecache_proto.addresses import Address
from forecache_runtime import sockets


@contextlib.contextmanager
def bind(address: Address) -> Iterator[socket.socket]:
    """Yield a socket that is bound to the address. Raises InputError if it cannot be bound."""
    with contextlib.ExitStack() as stack:
        try:
            bound = stack.enter_context(sockets.bound(address))
        except OSError as error:
            raise InputError(address.cannot_listen(error)) from None
        yield bound
