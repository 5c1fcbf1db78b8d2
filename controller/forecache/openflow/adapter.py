"""The OpenFlow connection to one switch. This is the only module that uses os-ken.

os-ken builds and parses every message, but the socket is asyncio's. os-ken's own listener runs in
threads that cannot be stopped, and does not notice when an idle switch goes away.
"""

import asyncio
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from os_ken.lib.packet import arp, ethernet, lldp, packet
from os_ken.ofproto import ofproto_parser, ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages

from forecache.openflow.cabling import Sighting, SwitchPort
from forecache.openflow.rules import Changes, Flow, Meter, SwitchFeatures

REPLY_TIMEOUT_S = 10
_ECHO_INTERVAL_S = 1
_ECHO_TIMEOUT_S = 3
_PROTOCOL = ofproto_protocol.ProtocolDesc(of.OFP_VERSION)
_WHOLE_COOKIE = (1 << 64) - 1
_MAX_REPLY_PARTS = 1000
_CHANGES_AT_ONCE = 100
"""How many changes go before each barrier. More would delay echoes, and the event loop."""
_PROBE_MAC = "02:fc:00:00:00:01"  # locally administered
_NO_MAC = "00:00:00:00:00:00"
_BROADCAST_MAC = "ff:ff:ff:ff:ff:ff"
_LLDP_TTL_S = 120


class SwitchError(Exception):
    """The switch broke the protocol, or refused a request."""


@dataclass(frozen=True)
class Installed:
    """The entries that a switch holds now."""

    flow_bytes: dict[int, int]  # the bytes that each flow has matched, by the flow's cookie
    meters: dict[int, Meter]
    groups: set[int]


class Switch:
    """One connection to an OpenFlow 1.3 switch.

    Run `receive` in a task of its own. The other methods wait for replies that it reads.
    """

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._xids = count(1)
        self._waiting: dict[int, tuple[asyncio.Future[list[Any]], list[Any]]] = {}
        self._refusals: list[str] = []
        self._messages_heard = 0
        self.ports_up: set[int] = set()
        self.abilities = SwitchFeatures(meters=False, failover=False)
        self.on_ports: Callable[[], None] = lambda: None
        self.on_heard: Callable[[int, Sighting], None] = lambda port, sighting: None

    @property
    def peer(self) -> str:
        """The address that the switch connected from, for the log."""
        address = self._writer.get_extra_info("peername")
        return f"{address[0]}:{address[1]}" if isinstance(address, tuple) else "a Unix socket"

    @property
    def certificate(self) -> bytes | None:
        """The switch's certificate in DER form, or None if it connected without TLS."""
        secure = self._writer.get_extra_info("ssl_object")
        return bytes(secure.getpeercert(binary_form=True)) if secure else None

    def close(self) -> None:
        """Drop the connection, and fail every request that is waiting for a reply."""
        self._writer.transport.abort()
        for future, _ in self._waiting.values():
            if not future.done():
                future.set_exception(ConnectionResetError())

    async def greet(self) -> int:
        """Agree on the version, learn the ports and the abilities, and return the datapath id."""
        self._send(messages.OFPHello(_PROTOCOL))
        (features,) = await self._ask(messages.OFPFeaturesRequest(_PROTOCOL))
        await self._ask(messages.OFPPortDescStatsRequest(_PROTOCOL))
        meters = await self._features(messages.OFPMeterFeaturesStatsRequest(_PROTOCOL))
        groups = await self._features(messages.OFPGroupFeaturesStatsRequest(_PROTOCOL))
        self.abilities = SwitchFeatures(
            any(each.max_meter and each.band_types >> of.OFPMBT_DROP & 1 for each in meters),
            any(each.types >> of.OFPGT_FF & 1 for each in groups),
        )
        return int(features.datapath_id)

    async def _features(self, request: Any) -> list[Any]:
        """Return the reply to a request about an optional feature, or nothing if it is refused."""
        try:
            return await self._ask(request)
        except SwitchError:
            return []

    async def keep_alive(self) -> None:
        """Send an echo every second, and raise an error when the switch stops answering."""
        while True:
            await asyncio.sleep(_ECHO_INTERVAL_S)
            await self.echo()

    async def echo(self) -> None:
        """Return when the switch has shown that it is there, or raise an error.

        On a slow link the reply may wait behind other messages, so any message will do.
        """
        heard_before = self._messages_heard
        try:
            async with asyncio.timeout(_ECHO_TIMEOUT_S):
                await self._ask(messages.OFPEchoRequest(_PROTOCOL))
        except TimeoutError:
            if self._messages_heard == heard_before:
                raise SwitchError(f"it answered no echo for {_ECHO_TIMEOUT_S} s") from None

    def probe(self, datapath_id: int, arp_probes: Iterable[tuple[int, str]]) -> None:
        """Send LLDP out of every port that is up, and ARP probes for addresses out of some."""
        ports = [port for port in sorted(self.ports_up) if port <= of.OFPP_MAX]
        frames = [(port, _lldp_frame(SwitchPort(datapath_id, port))) for port in ports]
        frames += [(port, _arp_probe(address)) for port, address in arp_probes if port in ports]
        for port, frame in frames:
            actions = [messages.OFPActionOutput(port)]
            self._send(
                messages.OFPPacketOut(
                    _PROTOCOL, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, actions, frame
                )
            )

    async def flow_bytes(self) -> dict[int, int]:
        """Return the bytes that each flow has matched, by the flow's cookie."""
        flows = await self._ask(messages.OFPFlowStatsRequest(_PROTOCOL))
        return {flow.cookie: flow.byte_count for flow in flows}

    async def installed(self) -> Installed:
        """Return the flows, meters and groups that the switch holds."""
        can = self.abilities
        meters = (
            await self._features(messages.OFPMeterConfigStatsRequest(_PROTOCOL))
            if can.meters
            else []
        )
        groups = (
            await self._features(messages.OFPGroupDescStatsRequest(_PROTOCOL))
            if can.failover
            else []
        )
        return Installed(
            await self.flow_bytes(),
            {m.meter_id: Meter(b.rate, b.burst_size) for m in meters for b in m.bands},
            {group.group_id for group in groups},
        )

    async def sent_bytes(self) -> dict[int, int]:
        """Return the bytes that each port has sent."""
        ports = await self._ask(messages.OFPPortStatsRequest(_PROTOCOL, 0, of.OFPP_ANY))
        return {port.port_no: port.tx_bytes for port in ports}

    async def apply(self, changes: Changes) -> list[str]:
        """Make the changes, and return the switch's reasons for any that it refused."""
        steps = (
            [_meter_mod(of.OFPMC_ADD, *meter) for meter in changes.new_meters.items()]
            + [_meter_mod(of.OFPMC_MODIFY, *meter) for meter in changes.changed_meters.items()]
            + [_add_group(*group) for group in changes.new_groups.items()],
            [_add_flow(flow) for flow in changes.new_flows],
            [_delete_flow(cookie) for cookie in changes.stale_cookies]
            + [messages.OFPGroupMod(_PROTOCOL, of.OFPGC_DELETE, 0, g) for g in changes.stale_groups]
            + [
                messages.OFPMeterMod(_PROTOCOL, of.OFPMC_DELETE, 0, m) for m in changes.stale_meters
            ],
        )
        for step in steps:
            for start in range(0, len(step), _CHANGES_AT_ONCE):
                for message in step[start : start + _CHANGES_AT_ONCE]:
                    self._send(message)
                await self._ask(messages.OFPBarrierRequest(_PROTOCOL))
        refusals = self._refusals
        self._refusals = []
        return refusals

    async def receive(self) -> None:
        """Read and handle the switch's messages, until the connection fails with an error."""
        while True:
            header = await self._reader.readexactly(of.OFP_HEADER_SIZE)
            version, kind, length, xid = ofproto_parser.header(header)
            newer = kind == of.OFPT_HELLO and version > of.OFP_VERSION  # It may offer 1.3 too.
            if not (version == of.OFP_VERSION or newer) or length < len(header):
                raise SwitchError("it does not speak OpenFlow 1.3")
            wire = header + await self._reader.readexactly(length - len(header))
            self._messages_heard += 1
            if kind != of.OFPT_HELLO:
                self._handle(ofproto_parser.msg(_PROTOCOL, version, kind, length, xid, wire))
            await self._writer.drain()

    def _handle(self, message: Any) -> None:
        if message is None:
            raise SwitchError("it sent a message that does not parse")
        if isinstance(message, messages.OFPEchoRequest):
            self._send(messages.OFPEchoReply(_PROTOCOL, message.data), message.xid)
        elif isinstance(message, messages.OFPPortStatus):
            self._note_port(message.desc, present=message.reason != of.OFPPR_DELETE)
            self.on_ports()
        elif isinstance(message, messages.OFPPacketIn):
            if (sighting := _sighting(message.data)) and (port := message.match.get("in_port")):
                self.on_heard(port, sighting)
        elif message.xid in self._waiting:
            self._answer(message)
        elif isinstance(message, messages.OFPErrorMsg):
            self._refusals = [*self._refusals[-9:], _describe(message)]
            # A switch may advertise meters or groups and then refuse them. Flows then do without.
            if message.type == of.OFPET_METER_MOD_FAILED:
                self.abilities = replace(self.abilities, meters=False)
            elif message.type == of.OFPET_GROUP_MOD_FAILED:
                self.abilities = replace(self.abilities, failover=False)

    def _answer(self, message: Any) -> None:
        """Add a message to the reply that it belongs to, and complete that reply if it is whole."""
        future, parts = self._waiting[message.xid]
        if isinstance(message, messages.OFPPortDescStatsReply):
            # The ports are noted at once, so that this list cannot overwrite a later port status.
            for port in message.body:
                self._note_port(port, present=True)
        multipart = isinstance(message, messages.OFPMultipartReply)
        body = message.body if multipart else message
        parts.append(body if isinstance(body, list) else [body])
        if future.done():
            return
        if isinstance(message, messages.OFPErrorMsg):
            future.set_exception(SwitchError(f"it refused a request: {_describe(message)}"))
        elif len(parts) > _MAX_REPLY_PARTS:
            raise SwitchError("its reply is too long")
        elif not (multipart and message.flags & of.OFPMPF_REPLY_MORE):
            future.set_result([entry for part in parts for entry in part])

    def _note_port(self, port: Any, present: bool) -> None:
        if present and not (port.state & of.OFPPS_LINK_DOWN or port.config & of.OFPPC_PORT_DOWN):
            self.ports_up.add(port.port_no)
        else:
            self.ports_up.discard(port.port_no)

    async def _ask(self, request: Any) -> list[Any]:
        """Send a request, and return the entries of its whole reply."""
        future = asyncio.Future[list[Any]]()
        xid = self._send(request)
        self._waiting[xid] = future, []
        try:
            async with asyncio.timeout(REPLY_TIMEOUT_S):
                return await future
        finally:
            del self._waiting[xid]

    def _send(self, message: Any, xid: int | None = None) -> int:
        """Send a message, and return its transaction id."""
        xid = next(self._xids) % of.MAX_XID + 1 if xid is None else xid
        message.set_xid(xid)
        message.serialize()
        if self._writer.is_closing():
            raise ConnectionResetError
        self._writer.write(bytes(message.buf))
        return xid


def _describe(error: Any) -> str:
    return str(of.ofp_error_code_to_str(error.type, error.code))


def _frame(destination: str, ethertype: int, payload: Any) -> bytes:
    frame = packet.Packet(
        protocols=[ethernet.ethernet(destination, _PROBE_MAC, ethertype), payload]
    )
    frame.serialize()
    return bytes(frame.data)


def _lldp_frame(source: SwitchPort) -> bytes:
    chassis = b"forecache:%x" % source.datapath_id
    fields = (
        lldp.ChassisID(subtype=lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=chassis),
        lldp.PortID(subtype=lldp.PortID.SUB_LOCALLY_ASSIGNED, port_id=b"%d" % source.port),
        lldp.TTL(ttl=_LLDP_TTL_S),
        lldp.End(),
    )
    return _frame(lldp.LLDP_MAC_NEAREST_BRIDGE, ethernet.ether.ETH_TYPE_LLDP, lldp.lldp(fields))


def _arp_probe(address: str) -> bytes:
    request = arp.arp_ip(arp.ARP_REQUEST, _PROBE_MAC, "0.0.0.0", _NO_MAC, address)
    return _frame(_BROADCAST_MAC, ethernet.ether.ETH_TYPE_ARP, request)


def _sighting(frame: bytes) -> Sighting | None:
    """Return what a frame from a port says, if it is one of our probes or the reply to one."""
    try:
        layers = packet.Packet(frame)
    except Exception:  # Any host can send any bytes, and os-ken's parsers raise all kinds.
        return None
    if (reply := layers.get_protocol(arp.arp)) and reply.dst_mac == _PROBE_MAC:
        return str(reply.src_ip)
    if found := layers.get_protocol(lldp.lldp):
        chassis = re.fullmatch(rb"forecache:([0-9a-f]{1,16})", found.tlvs[0].chassis_id)
        port = re.fullmatch(rb"[0-9]{1,10}", found.tlvs[1].port_id)
        if chassis and port:
            return SwitchPort(int(chassis[1], 16), int(port[0]))
    return None


def _add_flow(flow: Flow) -> Any:
    actions = [
        messages.OFPActionGroup(flow.group) if flow.group else messages.OFPActionOutput(flow.port)
    ]
    instructions = [] if flow.meter is None else [messages.OFPInstructionMeter(flow.meter)]
    instructions.append(messages.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions))
    return messages.OFPFlowMod(
        _PROTOCOL,
        cookie=flow.cookie,
        priority=flow.priority,
        match=messages.OFPMatch(**dict(flow.match)),
        instructions=instructions,
    )


def _add_group(number: int, ports: tuple[int, int]) -> Any:
    buckets = [
        messages.OFPBucket(watch_port=port, actions=[messages.OFPActionOutput(port)])
        for port in ports
    ]
    return messages.OFPGroupMod(_PROTOCOL, of.OFPGC_ADD, of.OFPGT_FF, number, buckets)


def _delete_flow(cookie: int) -> Any:
    return messages.OFPFlowMod(
        _PROTOCOL,
        cookie=cookie,
        cookie_mask=_WHOLE_COOKIE,
        table_id=of.OFPTT_ALL,
        command=of.OFPFC_DELETE,
        out_port=of.OFPP_ANY,
        out_group=of.OFPG_ANY,
    )


def _meter_mod(command: int, number: int, meter: Meter) -> Any:
    band = messages.OFPMeterBandDrop(meter.rate_kbps, meter.burst_kbit)
    return messages.OFPMeterMod(_PROTOCOL, command, of.OFPMF_KBPS | of.OFPMF_BURST, number, [band])
