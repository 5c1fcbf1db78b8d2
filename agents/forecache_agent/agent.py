"""The NDN router as a whole: its forwarder, its sockets and its stream to the controller."""

import asyncio
import logging
import math
import random
import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

from forecache_agent.counting.sketch import HeavyHitters
from forecache_agent.directed.filler import Filler
from forecache_agent.errors import AgentError
from forecache_agent.faces.listeners import Listeners
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.management import Management
from forecache_agent.policies.eviction import Eviction, Lru
from forecache_agent.tables.content_store import Store
from forecache_agent.tables.guarded_eviction import create_guarded
from forecache_agent.tables.rib import Route, RouteOrigin
from forecache_proto import names
from forecache_proto.addresses import Address
from forecache_proto.limits import REVISION
from forecache_proto.tls import Credentials, is_exposed
from forecache_proto.units import Capacity
from forecache_runtime import sockets
from forecache_runtime.threads import in_thread

if TYPE_CHECKING:
    from forecache_agent.control.stream import Dial
    from forecache_agent.disk.database import Database

log = logging.getLogger("forecache.agent")

_TICK_S = 0.05  # how often pending Interests are checked for expiry
_LONGEST_WAIT_S = 3600  # the longest timer that is set for a route's expiry
_NO_ROUTE_RETRY_S = 1
_WAIT_FOR_PURGES_S = 3
"""How long a restarted router holds back its stored pins, for a controller that does not answer."""


@dataclass(frozen=True)
class Config:
    """The settings of one NDN router. Most are flags of `forecache-agent`."""

    name: str
    listen: Sequence[Address]
    cache: Capacity = field(default_factory=Capacity)
    controller: Address | None = None
    routes: Mapping[str, Address] = field(default_factory=dict)  # a static next hop for each prefix
    advertise: str | None = None  # the host that neighbours send to, if not the one bound
    emulate_delay: bool = False
    sketch_names: int | None = None
    seed: int | None = None
    eviction: type[Eviction] = Lru  # used until a controller chooses another
    tls: Credentials | None = None
    multicast: Sequence[str] = ()  # the prefixes that use the multicast strategy
    memory_bytes: int | None = None  # the most memory that cached packets may take
    store: Path | None = None  # the folder in which pins are kept on disk


class Agent:
    """An NDN router, used as an async context manager.

    Entering the context opens the sockets, and the router forwards from then on. `run` connects it
    to the controller, if it has one. A simulation can pass in its own clock, sockets and channel to
    the controller.
    """

    def __init__(
        self,
        config: Config,
        clock: Callable[[], float] = time.monotonic,
        listeners: Callable[[Forwarder], Listeners] = Listeners,
        dial: "Dial | None" = None,
    ) -> None:
        self.config = config
        self._dial = dial
        self._database: Database | None = None
        store = Store(config.cache, config.memory_bytes)
        sketch = HeavyHitters(config.sketch_names)
        seed = None if config.seed is None else f"{config.seed} {config.name}"
        self.forwarder = Forwarder(store, sketch, clock, random.Random(seed))
        store.set_eviction(
            create_guarded(config.eviction, config.cache.amount, self.forwarder.random)
        )
        self.forwarder.on_pending = self._keep_ticking
        for prefix in config.multicast:
            self.forwarder.routes.choose_strategy(names.from_text(prefix), multicast=True)
        self.listeners = listeners(self.forwarder)
        self._management = Management(self.forwarder, self.listeners)
        self._timer: asyncio.TimerHandle | None = None
        self._expiry_timer: asyncio.TimerHandle | None = None
        self.forwarder.routes.watchers.append(self._watch_expiry)

    async def __aenter__(self) -> Self:
        config = self.config
        addresses = list(self.config.listen)
        is_remote = config.controller and is_exposed(config.controller)
        needs_udp = (config.controller or config.routes) and not is_remote
        if needs_udp and all(a.scheme != "udp" for a in addresses):
            addresses.append(Address("udp", "127.0.0.1"))
        try:
            if config.store:
                self._open_store(config.store)
            for address in addresses:
                try:
                    await self.listeners.open(address)
                except OSError as error:
                    raise AgentError(address.cannot_listen(error)) from None
            await self._add_routes()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self.listeners.close()
        for timer in filter(None, (self._timer, self._expiry_timer)):
            timer.cancel()
        if self._database:
            self._database.close()

    def _open_store(self, folder: Path) -> None:
        from forecache_agent.disk.attach import attach  # Only this needs SQLite.

        self._database = attach(self.forwarder, folder)
        disk = self.forwarder.store.disk
        if disk and self.config.controller:
            # Something may have been purged while this router was down. The controller's first
            # message says so, and ends the wait.
            disk.is_withheld = True
            loop = asyncio.get_running_loop()
            loop.call_later(_WAIT_FOR_PURGES_S, setattr, disk, "is_withheld", False)

    async def _add_routes(self) -> None:
        for prefix, address in self.config.routes.items():
            try:
                face = await self.listeners.udp_face(address)
            except OSError as error:
                raise AgentError(f"cannot route to {address}: {error.strerror}") from None
            route = Route(face, RouteOrigin.STATIC, configured=True)
            self.forwarder.routes.rib.add(names.from_text(prefix), route)

    async def run(self) -> None:
        """Serve until cancelled."""
        if self.config.controller is None:
            await asyncio.Event().wait()
            return
        # Imported here, so that an agent on its own does not pay for gRPC.
        from forecache_agent.control.stream import ControlClient
        from forecache_agent.directed.state import ControlledState
        from forecache_agent.faces.neighbours import Links
        from forecache_proto.v1 import control_pb2 as pb

        if self.listeners.udp is None:
            await self._listen_toward(self.config.controller)
        assert self.listeners.udp
        config = self.config
        filler = Filler(self.forwarder, database=self._database)
        links = Links(self.forwarder, self.listeners.udp, config.emulate_delay, config.name)
        hello = pb.Hello(
            node=config.name,
            revision=REVISION,
            boot_id=secrets.randbits(64),
            cache=pb.Capacity(amount=config.cache.amount, in_bytes=config.cache.in_bytes),
            link_address=str(self._link_address()),
        )
        state = ControlledState(self.forwarder, filler, links, config.name, self._database)
        retries = random.Random(None if config.seed is None else f"{config.seed} {config.name}")
        client = ControlClient(
            self.config.controller, hello, state, config.tls, self._dial, retries
        )
        keeping_alive = asyncio.create_task(links.keep_alive(client.note_change))
        try:
            await client.run()
        finally:
            keeping_alive.cancel()
            filler.close()

    async def _listen_toward(self, controller: Address) -> None:
        """Open a UDP socket for links, on the local address that leads to a remote controller.

        Loopback would not do, since neighbours on other machines could not send to it. The user did
        not ask for this socket, so it accepts packets only from the neighbours that the controller
        names.
        """
        fault = ""
        while True:
            try:
                host = await in_thread(lambda: sockets.source_toward(controller))
                await self.listeners.open(Address("udp", host), takes_callers=False)
                return
            except OSError as error:
                if str(error) != fault:
                    fault = str(error)
                    log.warning("no controller at %s, still trying: %s", controller.target, fault)
            await asyncio.sleep(_NO_ROUTE_RETRY_S)

    def _link_address(self) -> Address:
        """Return the address to which neighbours should send."""
        bound = next(address for address in self.listeners.addresses if address.scheme == "udp")
        if self.config.advertise is None and bound.host in ("0.0.0.0", "::"):
            raise AgentError(f"neighbours cannot send to {bound}: name a host with --advertise")
        return Address("udp", self.config.advertise or bound.host, bound.port)

    def _watch_expiry(self) -> None:
        """Set a timer for the next route that expires."""
        if self._expiry_timer:
            self._expiry_timer.cancel()
        if math.isfinite(at := self.forwarder.routes.rib.next_expiry):
            delay_s = min(at - self.forwarder.clock(), _LONGEST_WAIT_S) + _TICK_S
            self._expiry_timer = asyncio.get_running_loop().call_later(delay_s, self._expire_routes)

    def _expire_routes(self) -> None:
        self.forwarder.routes.rib.expire(self.forwarder.clock())
        self._watch_expiry()

    def _keep_ticking(self) -> None:
        """Make sure that a tick is scheduled. Ticks stop while no Interest is pending."""
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_TICK_S, self._tick)

    def _tick(self) -> None:
        self._timer = None
        self.forwarder.tick()
        if len(self.forwarder.pending):
            self._keep_ticking()
