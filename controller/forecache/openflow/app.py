"""Keeping every switch's entries up to date, and following what the switches' ports report."""

import asyncio
import contextlib
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from forecache.model import Network
from forecache.openflow import rules
from forecache.openflow.adapter import Switch, SwitchError
from forecache.openflow.cabling import PROBE_INTERVAL_S, TRAPS, Cabling, Sighting
from forecache.openflow.layout import Layout
from forecache.openflow.rules import Arc, Meter, NetworkState, Table
from forecache.security.identities import SWITCHES, identities, identity
from forecache_runtime.threads import in_thread

log = logging.getLogger("forecache.openflow")

_FAULTS = (SwitchError, OSError, EOFError)  # TimeoutError is an OSError.
_MBIT_PER_BYTE = 8e-6


@dataclass(eq=False)
class Bridge:
    """The controller's record of one node's switch, which lasts across reconnections.

    A `Bridge` stands for the switch itself, and an `adapter.Switch` for one connection to it.
    """

    node: str
    switch: Switch | None = None  # the open connection, if there is one
    wanted: Table = field(default_factory=Table)  # the entries that the switch should hold
    in_sync: bool = False
    lacks_meters: bool = False  # whether it should have meters, and does not support them
    events: Counter[str] = field(default_factory=Counter)
    ports_up: set[int] | None = None  # the ports that were up when the switch last reported
    sent_bytes: dict[int, int] = field(default_factory=dict)  # by port
    steered_bytes: dict[int, int] = field(default_factory=dict)  # by metered port
    measured_at: float | None = None
    due: asyncio.Event = field(default_factory=asyncio.Event)  # set when its entries need checking
    probe_due: asyncio.Event = field(default_factory=asyncio.Event)
    twin: str | None = None
    """The address of another switch that has tried to connect with the same datapath id."""

    def recheck(self) -> None:
        """Have the switch's entries compared with the wanted ones again."""
        self.in_sync = False
        self.due.set()


class Switches:
    """Manages all the switches of a network.

    `state` holds the inputs that the switches' tables depend on. Whenever it changes, the tables
    are computed again, and each switch is sent only the entries that differ from those it has.
    """

    def __init__(self, network: Network) -> None:
        self.bridges: dict[str, Bridge] = {}
        self.layout = Layout({}, {})
        self.state = NetworkState()
        self.cabling = Cabling(self.layout)
        self.spare_mbps: dict[Arc, float] = {}
        """The bandwidth that other traffic leaves for steered content, in each direction of a link.
        """
        # The newest plan's reservations. Those in `state` may be wider, during a change of plan.
        self._reserved_mbps: Mapping[Arc, float] = {}
        self.on_links: Callable[[], None] = lambda: None  # Called when `state.down` changes.
        self._connections: set[asyncio.Task[None]] = set()
        self._tables_ready = asyncio.Event()  # set while each `wanted` follows from `state`
        self._deriving: asyncio.Task[None] | None = None
        self._is_closing = False
        self.set_network(network)

    def is_in_sync(self, bridge: Bridge) -> bool:
        """Whether a switch holds all the entries that it should hold now."""
        return self._tables_ready.is_set() and bridge.in_sync

    def set_network(self, network: Network) -> None:
        """Move to another network. If any id or port has changed, every switch has to reconnect."""
        before = self.layout
        self._network = network
        self.layout = Layout.of(network)
        if self.layout != before:
            for bridge in self.bridges.values():
                if bridge.switch:
                    bridge.switch.close()
            self.bridges = {node: Bridge(node) for node in self.layout.datapath_ids}
            self.cabling = Cabling(self.layout)
        self.spare_mbps = {}
        self.state = replace(self.state, down=self._links_down())
        self._outdate_tables()

    def set_addresses(self, addresses: Mapping[str, str]) -> None:
        """Set the IPv4 address of each node's agent, which the flows match on."""
        self._update(replace(self.state, addresses=addresses))

    def set_reservations(self, reserved_mbps: Mapping[Arc, float]) -> None:
        """Set the bandwidth that a new plan reserves, and widen the meters that need it.

        No meter is narrowed yet, since agents may still be following the old plan. Call
        `narrow_meters` once they follow the new one.
        """
        self._reserved_mbps = reserved_mbps
        widest = rules.widest(self.state.reserved_mbps, reserved_mbps)
        self._update(replace(self.state, reserved_mbps=widest))

    def narrow_meters(self) -> None:
        """Set every meter to what the newest plan reserves."""
        self._update(replace(self.state, reserved_mbps=self._reserved_mbps))

    def meters(self) -> dict[Arc, Meter]:
        """Return the meter of each direction of a link, as it will be after `narrow_meters`."""
        return {
            arc: rules.meter_of(link.capacity_mbps, self._reserved_mbps.get(arc))
            for link in self._network.links
            for arc in ((link.a, link.b), (link.b, link.a))
            if arc[0] in self.bridges and math.isfinite(link.capacity_mbps)
        }

    def _update(self, state: NetworkState) -> None:
        if state != self.state:
            self.state = state
            self._outdate_tables()

    def _outdate_tables(self) -> None:
        """Start to compute the tables again, unless that is already under way."""
        self._tables_ready.clear()
        if self._deriving is None or self._deriving.done():
            self._deriving = asyncio.create_task(self._derive_tables())

    async def _derive_tables(self) -> None:
        """Compute the switches' tables in a thread, since 1,000 nodes take seconds."""
        while not self._tables_ready.is_set():
            network = self._network
            state = self.state
            old = {node: bridge.wanted for node, bridge in self.bridges.items()}
            changed = await in_thread(partial(_changed_tables, network, self.layout, state, old))
            if network is not self._network:
                continue
            for node, table in changed.items():
                self.bridges[node].wanted = table
                self.bridges[node].recheck()
            if state is self.state:
                self._tables_ready.set()

    def _links_down(self) -> frozenset[frozenset[str]]:
        """Return the links that have a port down.

        A switch that has lost the controller still forwards, so its ports count as last reported.
        """
        return frozenset(
            frozenset((node, other))
            for (node, other), port in self.layout.ports.items()
            if node != other and (up := self.bridges[node].ports_up) is not None and port not in up
        )

    def _ports_changed(self) -> None:
        if (down := self._links_down()) != self.state.down:
            for link in down.symmetric_difference(self.state.down):
                log.info("link %r-%r is %s", *sorted(link), "down" if link in down else "up")
            self._update(replace(self.state, down=down))
            self.on_links()

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve a new connection from a switch, in a task of its own."""
        task = asyncio.create_task(self._serve(Switch(reader, writer)))
        self._connections.add(task)
        task.add_done_callback(self._connections.discard)

    async def close(self) -> None:
        self._is_closing = True
        for task in self._connections:
            task.cancel()
        await asyncio.gather(*self._connections, return_exceptions=True)

    async def _serve(self, switch: Switch) -> None:
        whose = ""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(switch.receive())
                datapath_id = await switch.greet()
                bridge = self._bridge_of(datapath_id)
                whose = f", that of {bridge.node!r}"
                tasks.create_task(switch.keep_alive())
                await self._manage(switch, bridge)
                switch.close()
        except* SwitchError as faults:
            log.warning("dropped a switch%s: %s", whose, faults.exceptions[0])
        except* _FAULTS:
            pass  # The switch has gone, and will reconnect by itself.
        finally:
            switch.close()

    def _bridge_of(self, datapath_id: int) -> Bridge:
        nodes = {number: node for node, number in self.layout.datapath_ids.items()}
        if datapath_id not in nodes:
            raise SwitchError(f"no node of the network has datapath id {datapath_id}")
        return self.bridges[nodes[datapath_id]]

    async def _manage(self, switch: Switch, bridge: Bridge) -> None:
        """Make a connection the bridge's own, and keep its entries right until it closes."""
        allowed = {identity(bridge.node), SWITCHES}
        if switch.certificate and allowed.isdisjoint(identities(switch.certificate)):
            raise SwitchError(f"its certificate is not that of {bridge.node!r}")
        while old := bridge.switch:
            if await _answers(old):
                self._refuse_twin(bridge, old, switch)
                return
            old.close()
            if bridge.switch is old:
                bridge.switch = None
        if self.bridges.get(bridge.node) is not bridge:
            return  # A reload has changed the layout meanwhile.
        bridge.twin = None
        bridge.switch = switch
        bridge.ports_up = switch.ports_up
        bridge.measured_at = None
        bridge.due = due = asyncio.Event()
        switch.on_ports = partial(self._on_port_status, bridge, switch)
        switch.on_heard = partial(self._on_heard, bridge)
        log.info("the switch of %r has connected", bridge.node)
        self._ports_changed()
        bridge.recheck()
        probing = asyncio.create_task(self._keep_probing(bridge, switch))
        try:
            while await due.wait():
                due.clear()
                accepted = await self._reconcile(bridge, switch)
                bridge.in_sync = accepted and not due.is_set()
        finally:
            probing.cancel()
            if bridge.switch is switch:
                self.cabling.forget(bridge.node, set(), time.monotonic())
                bridge.switch = None
                bridge.in_sync = False
                if not self._is_closing:
                    log.warning("lost the switch of %r", bridge.node)

    def _refuse_twin(self, bridge: Bridge, connected: Switch, twin: Switch) -> None:
        """Record that a second switch has the id of one that is connected and working.

        The first is kept. If each replaced the other in turn, neither would work.
        """
        if bridge.twin is None:
            text = "two switches have the datapath id of %r: we keep the one at %s, and refuse %s"
            log.warning(text, bridge.node, connected.peer, twin.peer)
        bridge.twin = twin.peer

    def _on_port_status(self, bridge: Bridge, switch: Switch) -> None:
        self.cabling.forget(bridge.node, switch.ports_up, time.monotonic())
        bridge.probe_due.set()
        self._ports_changed()

    def _on_heard(self, bridge: Bridge, port: int, sighting: Sighting) -> None:
        self.cabling.on_heard(bridge.node, port, sighting, self.state.addresses, time.monotonic())

    async def _keep_probing(self, bridge: Bridge, switch: Switch) -> None:
        """Check the cabling now and then, and whenever the switch's flows or ports have changed."""
        datapath_id = self.layout.datapath_ids[bridge.node]
        with contextlib.suppress(*_FAULTS):
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(PROBE_INTERVAL_S):
                        await bridge.probe_due.wait()
                bridge.probe_due.clear()
                self.cabling.forget(bridge.node, switch.ports_up, time.monotonic())
                switch.probe(
                    datapath_id, self.cabling.arp_probes(bridge.node, self.state.addresses)
                )

    async def _reconcile(self, bridge: Bridge, switch: Switch) -> bool:
        """Send a switch the changes that it needs, and return whether it accepted them all."""
        abilities = switch.abilities
        installed = await switch.installed()
        await self._tables_ready.wait()
        wanted = bridge.wanted.within(abilities)
        changes = rules.changes(wanted, installed.flow_bytes, installed.meters, installed.groups)
        if bridge.wanted.meters and not abilities.meters and not bridge.lacks_meters:
            log.warning(
                "the switch of %r has no meters, so only agents keep to reservations", bridge.node
            )
        bridge.lacks_meters = bool(bridge.wanted.meters) and not abilities.meters
        if not self.state.addresses:
            return True  # No agent has connected yet, so the switch keeps its old flows.
        bridge.events["changes"] += len(changes)
        if refusals := await switch.apply(changes):
            bridge.events["refusals"] += len(refusals)
            log.warning("the switch of %r refused a change: %s", bridge.node, refusals[0])
        if changes.new_flows:
            bridge.probe_due.set()
        if switch.abilities != abilities:
            bridge.recheck()
        return not refusals

    async def measure(self, timeout_s: float) -> None:
        """Update `spare_mbps` from the port counters, and restore any flows that have gone."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await asyncio.gather(*map(self._measure, self.bridges.values()))

    async def _measure(self, bridge: Bridge) -> None:
        if (switch := bridge.switch) is None:
            return
        try:
            sent = await switch.sent_bytes()
            flow_bytes = await switch.flow_bytes()
        except _FAULTS:
            switch.close()
            return
        flows = bridge.wanted.within(switch.abilities).flows
        steered = {flow.port: flow_bytes.get(flow.cookie, 0) for flow in flows if flow.is_steered}
        now = time.monotonic()
        if bridge.measured_at is not None:
            scale = _MBIT_PER_BYTE / (now - bridge.measured_at)
            sent_mbps, steered_mbps = (
                {port: scale * rise for port, rise in (Counter(new) - Counter(old)).items()}
                for new, old in ((sent, bridge.sent_bytes), (steered, bridge.steered_bytes))
            )
            self._note_load(bridge, sent_mbps, steered_mbps)
        bridge.sent_bytes = sent
        bridge.steered_bytes = steered
        bridge.measured_at = now
        if any(flow.cookie not in flow_bytes for flow in flows):
            bridge.recheck()

    def _note_load(
        self, bridge: Bridge, sent_mbps: Mapping[int, float], steered_mbps: Mapping[int, float]
    ) -> None:
        """Update `spare_mbps` for one switch's links, from the rates measured on its ports."""
        network = self._network
        for other, link in network.neighbours[network.index[bridge.node]].items():
            arc = bridge.node, network.names[other]
            if meter := bridge.wanted.meters.get(port := self.layout.ports[arc]):
                # A flow's counter includes what its meter drops.
                passed = min(steered_mbps.get(port, 0), meter.rate_kbps / 1000)
                spare = rules.spare_mbps(link.capacity_mbps, sent_mbps.get(port, 0), passed)
                self.spare_mbps[arc] = spare


async def _answers(switch: Switch) -> bool:
    """Whether a switch still responds on its connection."""
    try:
        await switch.echo()
    except _FAULTS:
        return False
    return True


def _changed_tables(
    network: Network, layout: Layout, state: NetworkState, old: Mapping[str, Table]
) -> dict[str, Table]:
    """Return the new table of each switch whose table differs from its `old` one."""
    tables = rules.tables(network, layout, state)
    for table in tables.values():
        table.flows.extend(TRAPS)
    return {node: table for node, table in tables.items() if table != old[node]}
