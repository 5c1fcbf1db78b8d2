"""All the agents together: who is there, gathering their reports, and rolling out a plan."""

import asyncio
import contextlib
import ipaddress
import logging
import secrets
from collections import ChainMap
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping
from dataclasses import astuple, replace
from functools import partial

from forecache.control import prefixes, rewiring
from forecache.control.directives import RouterState
from forecache.control.fetches import Counts
from forecache.control.wiring import Neighbour
from forecache.model import Abilities, Network, Role
from forecache.openflow.app import Switches
from forecache.openflow.rules import Arc, Meter
from forecache.security.link_keys import LinkKeys
from forecache.service.links import Ends, LinkState, link_states, log_changes
from forecache.service.session import Outbox, Session
from forecache_proto.addresses import Address
from forecache_proto.limits import LINK_REVISION
from forecache_proto.v1 import control_pb2 as pb
from forecache_runtime.threads import Executor, in_thread

log = logging.getLogger("forecache.controller")

_GATHER_CHANGES_S = 0.05
_PREFIX_LINGER_S = 3  # An agent whose stream has merely broken calls again well within this.
_ENDED = "its stream has ended, or has stopped answering"
_ARRIVAL_GAP_S, _LONGEST_ARRIVAL_S = 2, 20
_NO_METER = Meter(0, 0)


class Fleet:
    def __init__(
        self,
        network: Network,
        states: Mapping[str, RouterState],
        plan_version: int,
        switches: Switches | None,
        executor: Executor = in_thread,
    ) -> None:
        self._executor = executor
        self.network, self.switches = network, switches
        self.abilities: Abilities | None = None  # of its routers
        self.link_keys: LinkKeys | None = None  # with TLS, which keeps them secret on their way
        self.epoch = secrets.randbits(63) + 1
        self.sessions = {name: self._session(name, states[name]) for name in network.names}
        planned = any(state.pins for state in states.values())
        for session in self.sessions.values():
            # With no plan of its own yet, a controller lets agents keep what they hold.
            session.sync.release, session.pushed_plan = planned, plan_version
        self.live = network  # without links that are down, and agents that are not connected
        self.links_down: Collection[frozenset[str]] = frozenset()  # as the wiring has them
        self.link_states = link_states(network, self.sessions, ())
        self.prefixes = prefixes.PrefixTable()  # what programs have registered, as it is routed
        self.wired = True  # whether the agents' wiring reflects who is connected now
        self.changed = asyncio.Event()  # set when the links, the caches or the network have changed
        self._due, self._wiring = asyncio.Event(), asyncio.Lock()
        self._settling = True
        self._live_is_current = asyncio.Event()  # clear while `live` is of an earlier network
        self._live_is_current.set()
        self._cache_resized = False
        self._lingering: dict[str, asyncio.TimerHandle] = {}  # lost agents whose prefixes stay
        self._plan_version = plan_version  # of the plan that was last given to `roll_out`
        self._planned: list[Session] = []  # those for whom that roll-out has reached its last step
        self._meters: Mapping[Arc, Meter] = {}  # as the wiring has them
        if switches:
            switches.on_links = self._note_change

    def _session(self, node: str, state: RouterState) -> Session:
        session = Session(node, self.epoch)
        session.sync.wanted = state
        return session

    async def set_network(self, network: Network, states: Mapping[str, RouterState]) -> None:
        """Nodes that stay keep their streams and their plans. `states` is for the new ones."""
        async with self._wiring:
            self._live_is_current.clear()
            old, self.network = self.sessions, network
            self.sessions = {
                n: old.pop(n) if n in old else self._session(n, states[n]) for n in network.names
            }
            for gone in old.values():
                gone.hang_up()
            if self.switches:
                self.switches.set_network(network)
            await self._wire()
            self._live_is_current.set()
        self.changed.set()

    async def await_network(self) -> None:
        """Wait until `live` and `sessions` are of the same network, as they are but in a reload."""
        while not self._live_is_current.is_set():
            await self._live_is_current.wait()

    def set_abilities(self, abilities: Abilities | None, states: Mapping[str, RouterState]) -> None:
        self.abilities = abilities
        for name, session in self.sessions.items():
            if name in states:
                session.sync.wanted = replace(states[name], wiring=session.sync.wanted.wiring)
        self._note_change()

    @property
    def expected(self) -> dict[str, Session]:
        """Those of the nodes that need an agent, or have had one."""
        return {n: s for n, s in self.sessions.items() if s.address or not self._is_optional(n)}

    def _is_optional(self, name: str) -> bool:
        role = self.network.nodes[self.network.index[name]].role
        return self.reaches_origins and role != Role.ROUTER

    @property
    def reaches_origins(self) -> bool:
        return bool(self.abilities and self.abilities.reaches_origins)

    def admit(self, hello: pb.Hello) -> tuple[Session, Outbox]:
        session = self.sessions[hello.node]
        # A new controller has not heard every address yet. Agents that already have routes keep
        # them until it has, or until the first slot ends.
        session.held = True
        session.was_directed = bool(hello.version)
        cache_before = session.cache if session.address else None
        if session.connected:
            log.warning("a new stream replaces the open one of %r", hello.node)
        outbox = session.open(hello)
        log.info("the agent of %r has connected, from %r", hello.node, hello.link_address)
        self._cache_resized |= cache_before not in (None, session.cache)
        self._note_change()
        return session, outbox

    def receive(
        self, session: Session, message: pb.AgentMessage, counts: Counts | None = None
    ) -> None:
        """Raises ValueError if the agent breaks the protocol."""
        session.receive(message, counts)
        if message.WhichOneof("kind") in ("prefixes", "silent", "health"):
            self._note_change()

    def dismiss(self, session: Session, outbox: Outbox, cause: str = _ENDED) -> None:
        """End a stream of the session, which may be one that another has already replaced."""
        if session.outbox is outbox:
            log.warning("lost the agent of %r: %s", session.node, cause)
            session.hang_up()
            self._linger(session.node)
        self._note_change()

    def _linger(self, node: str) -> None:
        """Go on routing the prefixes of a lost agent's programs for a moment."""

        def withdraw() -> None:
            del self._lingering[node]
            if node in self.sessions and not self.sessions[node].connected:
                self._note_change()

        if node in self._lingering:
            self._lingering[node].cancel()
        self._lingering[node] = asyncio.get_running_loop().call_later(_PREFIX_LINGER_S, withdraw)

    def hang_up(self) -> None:
        """End every stream because the controller is stopping, and log no agent as lost."""
        for session in self.sessions.values():
            session.hang_up()

    def _note_change(self) -> None:
        self.wired = False
        self._due.set()

    async def keep_wired(self) -> None:
        """Give agents new routes whenever one of them, a link or a prefix comes or goes."""
        while await self._due.wait():
            await asyncio.sleep(_GATHER_CHANGES_S)
            if self.abilities:
                await self._await_arrivals()
            async with self._wiring:
                await self._wire()

    async def _await_arrivals(self) -> None:
        """nginx reloads for new neighbours, so agents that start together get just one."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_ARRIVAL_S):
                while self._settling and not all(s.connected for s in self.expected.values()):
                    self._due.clear()
                    await asyncio.wait_for(self._due.wait(), _ARRIVAL_GAP_S)

    async def _wire(self) -> None:
        self._due.clear()
        caches = {name: s.cache for name, s in self.sessions.items() if s.connected}
        addresses = {name: s.address for name, s in self.sessions.items() if s.address}
        self._meters = self.switches.meters() if self.switches else {}
        down = self.switches.state.down if self.switches else frozenset()
        unusable = self._review_links(down)
        in_use = {addresses[name] for name in caches if name in addresses}
        known = {name: self._neighbours_of(name, addresses, in_use) for name in caches}
        self._settling &= len(caches) < len(self.expected)
        resized, self._cache_resized = self._cache_resized, False
        if self.switches and not self._settling:
            heard = ChainMap(addresses, *(s.knows for s in self.sessions.values()))
            self.switches.set_addresses(_ipv4_hosts(dict(heard)))
        advertised = {
            name: session.advertised
            for name, session in self.sessions.items()
            if name in caches or name in self._lingering
        }
        silent = {ends for ends, state in self.link_states.items() if state == LinkState.SILENT}
        self.prefixes = await self._executor(partial(prefixes.admit, self.network, advertised))
        if self.reaches_origins:
            serving = {n: cache for n, cache in caches.items() if not self.sessions[n].health.down}
            ends = {n for n in self.sessions if n not in serving and self._is_optional(n)}
            rewire = partial(rewiring.by_url, self.network, serving, known, ends)
        else:
            rewire = partial(
                rewiring.by_name, self.network, caches, known, self.prefixes, unusable, silent
            )
        self.live, wirings = await self._executor(rewire)
        async for name, session in _in_turn({name: self.sessions[name] for name in wirings}):
            session.sync.wanted = replace(session.sync.wanted, wiring=wirings[name])
            session.held = self._settling and session.was_directed
            session.flush()
        self.wired = not self._due.is_set()
        if down != self.links_down or resized:
            self.links_down = down
            self.changed.set()

    def _review_links(self, down: Collection[Ends]) -> set[Ends]:
        """Update `link_states`, and return the links that cannot carry anything."""
        old = self.link_states
        self.link_states = link_states(self.network, self.expected, down)
        log_changes(old, self.link_states, self.sessions)
        hopeless = LinkState.DOWN, LinkState.MISMATCHED
        return {ends for ends, state in self.link_states.items() if state in hopeless}

    def _neighbours_of(
        self, name: str, addresses: dict[str, str], in_use: set[str]
    ) -> dict[str, Neighbour]:
        """Return the neighbours of a node that it can send to, by an address that it or we know."""
        network, known = self.network, ChainMap(addresses, self.sessions[name].knows)
        has_flows = not (self.switches and self._settling)  # Keepalives would be in vain.
        links = {network.names[at]: k for at, k in network.neighbours[network.index[name]].items()}
        for between, link in list(links.items()):
            # An HTTP origin has no agent to pass an invalidation on, so its caches tell each other.
            if self.reaches_origins and network.nodes[network.index[between]].prefix:
                for beyond in network.neighbours[network.index[between]]:
                    links.setdefault(network.names[beyond], link)
        links.pop(name, None)
        return {
            other: Neighbour(
                known[other],
                link.delay_ms,
                astuple(self._meters.get((name, other), _NO_METER)),
                self.sessions[other].revision if other in addresses and has_flows else None,
                self._key(name, other) if other in addresses else None,
            )
            for other, link in links.items()
            if other in known
            # The port of an agent that has gone may since have been given to another.
            and (self.sessions[other].connected or known[other] not in in_use)
            # A released agent rejects its whole wiring for one address that it cannot send to.
            and self.link_states.get(frozenset((name, other))) != LinkState.MISMATCHED
        }

    def _key(self, a: str, b: str) -> bytes:
        """None of the links of an older agent has one."""
        if secret := self.sessions[b].secret:
            return secret
        knows_keys = min(self.sessions[a].revision, self.sessions[b].revision) >= LINK_REVISION
        return self.link_keys.between(a, b) if self.link_keys and knows_keys else b""

    async def await_everyone(self, timeout_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while self._settling or not self.wired:
                    await asyncio.sleep(_GATHER_CHANGES_S)

    async def gather(self, slot: int, timeout_s: float) -> list[Session]:
        """Poll the agents, and return those that answered in time. A late report counts later."""
        if self._settling:
            self._settling = False
            self._note_change()
        prompt = [session for session in self.sessions.values() if not session.owes_report]
        for session in self.sessions.values():
            session.poll(slot)
        await _waited(prompt, lambda session: not session.owes_report, timeout_s)
        return [session for session in self.sessions.values() if session.reported_slot == slot]

    async def roll_out(
        self,
        states: Mapping[str, RouterState],
        plan_version: int,
        prompt: Iterable[Session],
        timeout_s: float,
    ) -> None:
        """Make before break: fill, then switch routes, then release.

        Each step waits for the agents that have been prompt so far, and for no longer than the
        timeout. The others catch up in one step when they can.
        """
        self._plan_version = plan_version
        self._planned = []
        if self.switches and self.switches.meters() != self._meters:
            self._note_change()
        # A reload may add nodes meanwhile. They wait for the next plan.
        sessions = {name: self.sessions[name] for name in states if name in self.sessions}
        async for name, session in _in_turn(sessions):
            new = states[name]
            session.sync.wanted = replace(
                session.sync.wanted, pins=new.pins, fetches=new.fetches, sources=new.sources
            )
            session.sync.release = False
            session.flush()
        prompt = await _waited(prompt, lambda s: s.filled or s.sync.stuck, timeout_s)
        if self.switches:
            await self.await_everyone(timeout_s)  # Their wiring has the new meters.
        async for name, session in _in_turn(sessions):
            session.sync.wanted = replace(states[name], wiring=session.sync.wanted.wiring)
            session.flush()
        prompt = await _waited(prompt, _answered, timeout_s)
        self._planned = list(sessions.values())
        self._release()
        await _waited(prompt, _answered, timeout_s)
        if self.switches:
            self.switches.narrow_meters()

    def renumber_plan(self, plan_version: int) -> None:
        """Give a newer number to the last plan, which the strategy has decided to keep."""
        self._plan_version = plan_version
        self._release()

    def _release(self) -> None:
        for session in self._planned:
            session.sync.release = True
            session.pushed_plan = self._plan_version
            session.flush()


async def _in_turn(sessions: Mapping[str, Session]) -> AsyncIterator[tuple[str, Session]]:
    """A large directive takes a while to make, so other work goes on between two."""
    for each in list(sessions.items()):
        yield each
        await asyncio.sleep(0)


def _ipv4_hosts(addresses: Mapping[str, str]) -> dict[str, str]:
    hosts = {}
    for node, address in addresses.items():
        with contextlib.suppress(ValueError):
            hosts[node] = str(ipaddress.IPv4Address(Address.parse(address).host))
    return hosts


def _answered(session: Session) -> bool:
    return session.sync.settled or session.sync.stuck


async def _waited(
    sessions: Iterable[Session], condition: Callable[[Session], bool], timeout_s: float
) -> list[Session]:
    """The sessions that meet the condition within the timeout."""
    sessions = list(sessions)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            for session in sessions:
                await session.until(condition)
    return [session for session in sessions if session.connected and condition(session)]
