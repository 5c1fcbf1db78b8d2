"""Finding the socket addresses of neighbours, without holding up the event loop."""

import asyncio
import ipaddress
from collections.abc import Callable, Collection, Iterable
from functools import partial

from forecache_agent.faces.udp import Peer, UdpChannel
from forecache_proto.addresses import Address
from forecache_runtime.threads import in_thread


class Lookups:
    """Looks host names up in threads, and keeps the last good answer for each address."""

    def __init__(self, channel: UdpChannel, on_answer: Callable[[], None]) -> None:
        self._channel = channel
        self._on_answer = on_answer
        self._answers: dict[str, Peer | str] = {}  # A string is an error message.
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def peer(self, address: str) -> Peer:
        """Return the socket address that is known now, without waiting for a lookup.

        Raises ValueError if the address is invalid, or if its host name has not been resolved.
        """
        if not _has_host_name(address):
            return self._resolve(address)
        answer = self._answers.get(address, "its name is still being looked up")
        if isinstance(answer, str):
            raise ValueError(answer)
        return answer

    def start(self, addresses: Iterable[str]) -> list[asyncio.Task[None]]:
        """Start a lookup for each address that has a host name.

        Returns the tasks of the addresses that have no earlier answer, for a caller that wants to
        wait.
        """
        named = list(filter(_has_host_name, addresses))
        for address in named:
            if address not in self._tasks:
                self._tasks[address] = asyncio.create_task(self._look_up(address))
        return [self._tasks[address] for address in named if address not in self._answers]

    def keep_only(self, addresses: Collection[str]) -> None:
        """Forget the answers for all other addresses."""
        self._answers = {each: known for each, known in self._answers.items() if each in addresses}

    async def _look_up(self, address: str) -> None:
        before = self._answers.get(address)
        try:
            self._answers[address] = await in_thread(partial(self._resolve, address))
        except ValueError as error:
            if not isinstance(before, tuple):
                self._answers[address] = str(error)
        finally:
            del self._tasks[address]
        if self._answers.get(address) != before:
            self._on_answer()

    def _resolve(self, address: str) -> Peer:
        try:
            return self._channel.resolve(Address.parse(address))
        except OSError as error:
            raise ValueError(error.strerror or str(error)) from None


def _has_host_name(address: str) -> bool:
    try:
        host = Address.parse(address).host
    except ValueError:
        return False
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return True
    return False
