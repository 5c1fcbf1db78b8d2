"""The agents of the whole network: connecting them, gathering reports and rolling out plans."""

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
from forecache.service.link_delays import LinkDelays
from forecache.service.links import Ends, LinkState, link_states, log_changes
from forecache.service.session import Outbox, Session
from forecache_proto.addresses import Address
from forecache_proto.limits import LINK_REVISION
from forecache_proto.v1 import control_pb2 as pb
from forecache_runtime.threads import Executor, in_thread

log = logging.getLogger("forecache.controller")

_BATCH_CHANGES_S = 0.05
"""How long rewiring waits, so that changes which come together are handled together."""
_PREFIX_LINGER_S = 3
"""How long a lost agent's prefixes stay routed, which gives a running agent time to reconnect."""
_STREAM_ENDED = "its stream has ended, or has stopped answering"
_ARRIVAL_GAP_S = 2
"""At the start, nginx routers are wired once no further agent has connected for this long."""
_LONGEST_ARRIVAL_S = 20
_NO_METER = Meter(0, 0)


class Fleet:
    """Keeps a session for each node, and keeps every connected agent's wiring up to date.

    An agent's wiring is its neighbours and its next hops. The wiring is computed again whenever an
    agent, a link or a registered prefix comes or goes, independently of the plans. `gather` and
    `roll_out` are the first and the last step of each slot.
    """

    def __init__(
        self,
        network: Network,
        states: Mapping[str, RouterState],
        plan_version: int,
        switches: Switches | None,
        executor: Executor = in_thread,
    ) -> None:
        self._executor = executor
        self.network = network
        self.switches = switches
        self.abilities: Abilities | None = None
        """What the network's routers can do, or None for NDN routers, which can do everything."""
        self.link_keys: LinkKeys | None = None
        """The keys that authenticate links. They are used only with TLS, which keeps them secret.
        """
        self.epoch = secrets.randbits(63) + 1
        """A random number by which agents tell this run's directives from an earlier run's."""
        self.sessions = {name: self._session(name, states[name]) for name in network.names}
        planned = any(state.pins for state in states.values())
        for session in self.sessions.values():
            # With no plan of its own yet, a controller lets agents keep what they hold.
            session.sync.release = planned
            session.pushed_plan = plan_version
        self.live = network
        """The network to plan for, without failed or silent links and absent agents' caches."""
        self.links_down: Collection[frozenset[str]] = frozenset()
        """The links that the switches reported as down when the agents were last wired."""
        self.link_states = link_states(network, self.sessions, ())
        self.delays = LinkDelays()
        self.prefixes = prefixes.PrefixTable()
        """The prefixes that programs have registered, and that the wiring has routes for."""
        self.wired = True
        """Whether the agents' wiring reflects every change so far."""
        self.changed = asyncio.Event()
        """Set when the links, the caches or the network have changed, so that a plan is needed."""
        self.awaits_agents = True
        """Whether agents are still arriving: until all have connected, or the first slot ends."""
        self.drained: Collection[str] = ()
        """The routers that the wiring avoids. Set it with `set_drained`."""
        self.watchers: list[Callable[[], None]] = []
        """Each is called when an agent comes or goes, or confirms a purge."""
        self.on_ready: Callable[[Session], None] = lambda _: None
        """It is called before a stream's first directive, and after each acknowledgement."""
        self._due = asyncio.Event()  # set when the agents need new wiring
        self._wiring = asyncio.Lock()  # held while the wiring is computed
        self._live_is_current = asyncio.Event()  # clear while a reload is under way
        self._live_is_current.set()
        self._needs_plan = False  # whether the next wiring calls for a plan
        self._lingering: dict[str, asyncio.TimerHandle] = {}  # lost agents whose prefixes stay
        self._plan_version = plan_version  # of the plan that was last given to `roll_out`
        self._releasing: list[Session] = []  # the agents that may release their old pins
        self._meters: Mapping[Arc, Meter] = {}  # the meters in the current wiring
        if switches:
            switches.on_links = self._note_change

    def _session(self, node: str, state: RouterState) -> Session:
        session = Session(node, self.epoch)
        session.sync.wanted = state
        return session

    async def set_network(self, network: Network, states: Mapping[str, RouterState]) -> None:
        """Move to another network. The nodes that stay keep their streams and their plans.

        `states` gives the first state of each node that is new.
        """
        async with self._wiring:
            self._live_is_current.clear()
            old = self.sessions
            self.network = network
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
        self._tell_watchers()

    async def await_network(self) -> None:
        """Wait for any reload to finish, so that `live` and `sessions` describe one network."""
        while not self._live_is_current.is_set():
            await self._live_is_current.wait()

    def set_abilities(self, abilities: Abilities | None, states: Mapping[str, RouterState]) -> None:
        """Record what the routers can do, and give each the state that suits such routers."""
        self.abilities = abilities
        self.set_states(states)
        self._note_change()

    def set_states(self, states: Mapping[str, RouterState]) -> None:
        """Replace the state that each agent should run, without a roll-out."""
        for name, session in self.sessions.items():
            if name in states:
                session.sync.wanted = replace(states[name], wiring=session.sync.wanted.wiring)

    def set_drained(self, routers: Collection[str]) -> None:
        """Wire the agents round these routers, and then ask for a plan."""
        self.drained = routers
        self._needs_plan = True
        self._note_change()

    @property
    def routers(self) -> dict[str, Session]:
        """The sessions of the routers, and of any other node whose agent has a cache."""
        roles = {node.name: node.role for node in self.network.nodes}
        return {n: s for n, s in self.sessions.items() if roles[n] == Role.ROUTER or s.cache.amount}

    @property
    def expected(self) -> dict[str, Session]:
        """The sessions of the nodes that need an agent, or that have had one."""
        return {n: s for n, s in self.sessions.items() if s.address or not self._is_optional(n)}

    def _is_optional(self, name: str) -> bool:
        """Whether a node can do without an agent, as the users and origins of HTTP routers can."""
        role = self.network.nodes[self.network.index[name]].role
        return self.reaches_origins and role != Role.ROUTER

    @property
    def reaches_origins(self) -> bool:
        """Whether the routers fetch from origins by URL, as nginx does."""
        return bool(self.abilities and self.abilities.reaches_origins)

    def admit(self, hello: pb.Hello) -> tuple[Session, Outbox]:
        """Open a stream for an agent. Return its session, and the queue of messages to send it."""
        session = self.sessions[hello.node]
        # A controller that has just started does not know every agent's address. An agent that
        # already has routes keeps them until all addresses are known, or the first slot ends.
        session.held = True  # `_wire` lifts this as soon as it may.
        session.was_directed = bool(hello.version)
        cache_before = session.cache if session.address else None
        if session.connected:
            log.warning("a new stream replaces the open one of %r", hello.node)
        outbox = session.open(hello)
        log.info("the agent of %r has connected, from %r", hello.node, hello.link_address)
        self._needs_plan |= cache_before not in (None, session.cache)
        self._note_change()
        self.on_ready(session)
        return session, outbox

    def receive(
        self, session: Session, message: pb.AgentMessage, counts: Counts | None = None
    ) -> None:
        """Handle a message from an agent. Raises ValueError if the agent breaks the protocol."""
        session.receive(message, counts)
        if message.WhichOneof("kind") in ("prefixes", "silent", "health", "round_trips"):
            self._note_change()
        elif message.WhichOneof("kind") == "purged":
            self._tell_watchers()
        elif message.WhichOneof("kind") == "ack":
            self.on_ready(session)

    def dismiss(self, session: Session, outbox: Outbox, cause: str = _STREAM_ENDED) -> None:
        """Close an agent's stream and log the loss, unless a newer stream has replaced it."""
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
        self._tell_watchers()

    def _tell_watchers(self) -> None:
        for watcher in self.watchers:
            watcher()

    async def keep_wired(self) -> None:
        """Give agents new routes whenever one of them, a link or a prefix comes or goes."""
        while await self._due.wait():
            await asyncio.sleep(_BATCH_CHANGES_S)
            if self.abilities:
                await self._await_arrivals()
            async with self._wiring:
                await self._wire()

    async def _await_arrivals(self) -> None:
        """Wait while agents are still connecting at the start.

        nginx has to reload for each new set of neighbours. The wait lets agents that start together
        get by with one reload each.
        """
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_ARRIVAL_S):
                while self.awaits_agents and not all(s.connected for s in self.expected.values()):
                    self._due.clear()
                    await asyncio.wait_for(self._due.wait(), _ARRIVAL_GAP_S)

    async def _wire(self) -> None:
        """Compute the live network and each connected agent's wiring, and send what changed."""
        self._due.clear()
        caches = {name: s.cache for name, s in self.sessions.items() if s.connected}
        addresses = {name: s.address for name, s in self.sessions.items() if s.address}
        self._meters = self.switches.meters() if self.switches else {}
        down = self.switches.state.down if self.switches else frozenset()
        unusable = self._review_links(down)
        delays_changed = self.delays.review(self.network, self.sessions, self.link_states)
        network = self.delays.applied_to(self.network)
        in_use = {addresses[name] for name in caches if name in addresses}
        known = {name: self._neighbours_of(network, name, addresses, in_use) for name in caches}
        if self.awaits_agents and len(caches) >= len(self.expected):
            self.awaits_agents = False
            self._tell_watchers()
        needs_plan = self._needs_plan
        self._needs_plan = False
        drained = self.drained
        if self.switches and not self.awaits_agents:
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
            hosts = {n for n in self.sessions if n not in serving and self._is_optional(n)}
            rewire = partial(rewiring.by_url, network, serving, known, hosts, drained)
        else:
            rewire = partial(
                rewiring.by_name, network, caches, known, self.prefixes, unusable, silent, drained
            )
        self.live, wirings = await self._executor(rewire)
        async for name, session in _yielding_between(
            {name: self.sessions[name] for name in wirings}
        ):
            session.sync.wanted = replace(session.sync.wanted, wiring=wirings[name])
            session.held = self.awaits_agents and session.was_directed
            session.flush()
        self.wired = not self._due.is_set()
        if down != self.links_down or needs_plan or delays_changed:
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
        self, network: Network, name: str, addresses: dict[str, str], in_use: set[str]
    ) -> dict[str, Neighbour]:
        """Return the neighbours that a node can send to.

        A neighbour's address is the one in its agent's Hello. If that agent has not connected, the
        node goes on using the address that it had from an earlier controller.
        """
        known = ChainMap(addresses, self.sessions[name].knows)
        # An agent starts its keepalives when it is told its neighbour's revision. They would be
        # lost until the switches have their flows, so the revision is withheld until then.
        may_start_keepalives = not (self.switches and self.awaits_agents)
        links = {network.names[at]: k for at, k in network.neighbours[network.index[name]].items()}
        for between, link in list(links.items()):
            # HTTP routers tell their neighbours when a write outdates an object. An origin has no
            # agent to relay that, so the routers next to it count as each other's neighbours.
            if self.reaches_origins and network.nodes[network.index[between]].prefix:
                for beyond in network.neighbours[network.index[between]]:
                    links.setdefault(network.names[beyond], link)
        links.pop(name, None)
        return {
            other: Neighbour(
                known[other],
                link.delay_ms,
                astuple(self._meters.get((name, other), _NO_METER)),
                self.sessions[other].revision
                if other in addresses and may_start_keepalives
                else None,
                self._key(name, other) if other in addresses else None,
                link if link.is_impaired else None,
            )
            for other, link in links.items()
            if other in known
            # A disconnected neighbour is left out if another agent now has its address.
            and (self.sessions[other].connected or known[other] not in in_use)
            # Older agents reject their whole wiring if they cannot send to even one address in it.
            and self.link_states.get(frozenset((name, other))) != LinkState.MISMATCHED
        }

    def _key(self, a: str, b: str) -> bytes:
        """Return the key for the link from `a` to `b`, or no bytes if the link has none.

        An HTTP router chooses its own secret. NDN agents get a key only if both support keys.
        """
        if secret := self.sessions[b].secret:
            return secret
        knows_keys = min(self.sessions[a].revision, self.sessions[b].revision) >= LINK_REVISION
        return self.link_keys.between(a, b) if self.link_keys and knows_keys else b""

    async def await_everyone(self, timeout_s: float) -> None:
        """Wait until every agent has connected and been wired, or until the timeout."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while self.awaits_agents or not self.wired:
                    await asyncio.sleep(_BATCH_CHANGES_S)

    async def gather(self, slot: int, timeout_s: float) -> list[Session]:
        """Poll the agents, and return those that answered in time. A late report counts later."""
        if self.awaits_agents:
            self.awaits_agents = False
            self._note_change()
        punctual = [session for session in self.sessions.values() if not session.owes_report]
        for session in self.sessions.values():
            session.poll(slot)
        await _wait_for(punctual, lambda session: not session.owes_report, timeout_s)
        return [session for session in self.sessions.values() if session.reported_slot == slot]

    async def roll_out(
        self,
        states: Mapping[str, RouterState],
        plan_version: int,
        punctual: Iterable[Session],
        timeout_s: float,
    ) -> None:
        """Bring the agents to a plan in three steps, so that no route leads to a missing object.

        First the routers fetch their new pins, then they switch to the new routes, and last they
        release their old pins. Each step waits, up to the timeout, for the agents that have been on
        time so far. `punctual` lists those that were on time with their reports. A late agent
        catches up in a single directive when it can.
        """
        self._plan_version = plan_version
        self._releasing = []
        if self.switches and self.switches.meters() != self._meters:
            self._note_change()
        # A reload may add nodes meanwhile. They wait for the next plan.
        sessions = {name: self.sessions[name] for name in states if name in self.sessions}
        async for name, session in _yielding_between(sessions):
            new = states[name]
            session.sync.wanted = replace(
                session.sync.wanted, pins=new.pins, fetches=new.fetches, sources=new.sources
            )
            session.sync.release = False
            session.flush()
        punctual = await _wait_for(punctual, lambda s: s.filled or s.sync.stuck, timeout_s)
        if self.switches:
            await self.await_everyone(timeout_s)  # until agents know the switches' new limits
        async for name, session in _yielding_between(sessions):
            session.sync.wanted = replace(states[name], wiring=session.sync.wanted.wiring)
            session.flush()
        punctual = await _wait_for(punctual, _answered, timeout_s)
        self._releasing = list(sessions.values())
        self._release()
        await _wait_for(punctual, _answered, timeout_s)
        if self.switches:
            self.switches.narrow_meters()

    def renumber_plan(self, plan_version: int) -> None:
        """Give a newer number to the last plan, which the strategy has decided to keep."""
        self._plan_version = plan_version
        self._release()

    def _release(self) -> None:
        """Let the agents drop the objects that the plan no longer pins."""
        for session in self._releasing:
            session.sync.release = True
            session.pushed_plan = self._plan_version
            session.flush()


async def _yielding_between(sessions: Mapping[str, Session]) -> AsyncIterator[tuple[str, Session]]:
    """Yield each name and session, and let the event loop run after each one.

    A large directive takes a while to build, and a thousand in a row would hold the loop up.
    """
    for each in list(sessions.items()):
        yield each
        await asyncio.sleep(0)


def _ipv4_hosts(addresses: Mapping[str, str]) -> dict[str, str]:
    """Return the host of each node whose address is IPv4."""
    hosts = {}
    for node, address in addresses.items():
        with contextlib.suppress(ValueError):
            hosts[node] = str(ipaddress.IPv4Address(Address.parse(address).host))
    return hosts


def _answered(session: Session) -> bool:
    """Whether an agent has accepted or rejected all that is wanted of it."""
    return session.sync.settled or session.sync.stuck


async def _wait_for(
    sessions: Iterable[Session], condition: Callable[[Session], bool], timeout_s: float
) -> list[Session]:
    """Wait for the sessions to meet a condition, and return those that do within the timeout."""
    sessions = list(sessions)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            for session in sessions:
                await session.until(condition)
    return [session for session in sessions if session.connected and condition(session)]
