"""Checking that the cables are where the network file says. This module does no I/O.

Each switch sends an LLDP frame that names it out of every port, and the switch at the other end
hands the frame to the controller, as in Ryu and Faucet. Hosts do not speak LLDP, so each agent's
host is sent an ARP probe (RFC 5227), and the port on which its reply arrives shows where it is.
"""

import logging
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from forecache.errors import quoted
from forecache.openflow.layout import Layout
from forecache.openflow.rules import Flow

log = logging.getLogger("forecache.openflow")

PROBE_INTERVAL_S = 30
_KEEP_S = 3.5 * PROBE_INTERVAL_S
_CONTROLLER_PORT = 0xFFFFFFFD
_PRIORITY = 50
_LLDP = 0x88CC
_ARP = 0x0806
_ARP_REPLY = 2

TRAPS = (
    Flow(_PRIORITY, (("eth_type", _LLDP),), _CONTROLLER_PORT),
    Flow(
        _PRIORITY,
        (("eth_type", _ARP), ("arp_op", _ARP_REPLY), ("arp_tpa", "0.0.0.0")),
        _CONTROLLER_PORT,
    ),
)
"""The flows that send LLDP frames, and the replies to our ARP probes, to the controller."""


@dataclass(frozen=True)
class SwitchPort:
    """The switch and the port that an LLDP frame was sent from."""

    datapath_id: int
    port: int


Sighting = SwitchPort | str
"""What was heard on a port: another switch's port, or the IPv4 address of a host."""


class Cabling:
    """Compares what each switch hears on its ports with a layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._switches = {number: node for node, number in layout.datapath_ids.items()}
        self._expected: dict[str, dict[int, str]] = defaultdict(dict)  # far nodes, by port
        for (node, other), port in layout.ports.items():
            self._expected[node][port] = other
        self._heard: dict[str, dict[int, tuple[Sighting, float]]] = defaultdict(dict)
        self.faults: dict[tuple[str, int], str] = {}
        """A sentence for each miscabled port, by the switch's node and the port."""

    def arp_probes(self, node: str, addresses: Mapping[str, str]) -> list[tuple[int, str]]:
        """Return the ports of a switch to probe, each with an address to ask for.

        A host that has not answered on its own port is looked for on all the others too.
        """
        probes = []
        expected = self._expected[node]
        for port, other in expected.items():
            if self._is_host(node, other) and (address := addresses.get(other)):
                is_found = port in self._heard[node] and self._heard[node][port][0] == address
                probes += [(each, address) for each in ([port] if is_found else expected)]
        return probes

    def on_heard(
        self, node: str, port: int, sighting: Sighting, addresses: Mapping[str, str], now: float
    ) -> None:
        """Record what a probe found on a port of a node's switch, and judge whether it is right."""
        if isinstance(sighting, SwitchPort):
            far = self._switches.get(sighting.datapath_id)
            is_right = far is not None and (port, sighting.port) == (
                self._layout.ports.get((node, far)),
                self._layout.ports.get((far, node)),
            )
            found = f"port {sighting.port} of the switch of {quoted(far or '?')}"
        else:
            hosts = (each for each in self._expected[node].values() if self._is_host(node, each))
            far = next((host for host in hosts if addresses.get(host) == sighting), None)
            is_right = far is not None and port == self._layout.ports[node, far]
            found = f"the host of {quoted(far or '?')}"
        if far is not None:  # Unknown switches and hosts are ignored.
            self._heard[node][port] = sighting, now
            self._judge(node, port, None if is_right else found)

    def forget(self, node: str, ports_up: set[int], now: float) -> None:
        """Drop what a switch heard long ago, or on ports that are no longer up."""
        for port, (_, heard_at) in list(self._heard[node].items()):
            if port not in ports_up or now - heard_at > _KEEP_S:
                del self._heard[node][port]
                self.faults.pop((node, port), None)

    def _judge(self, node: str, port: int, found: str | None) -> None:
        """Record that a port wrongly leads to `found`, or with None that it is cabled correctly."""
        where = f"port {port} of the switch of {quoted(node)}"
        if found is None:
            if self.faults.pop((node, port), None):
                log.info("%s is cabled correctly now", where)
            return
        fault = f"{where} leads to {found}, but the network has {self._describe(node, port)} there"
        if fault != self.faults.get((node, port)):
            self.faults[node, port] = fault
            log.warning("%s", fault)

    def _describe(self, node: str, port: int) -> str:
        """Say what the layout has at the far end of a port."""
        if (other := self._expected[node].get(port)) is None:
            return "nothing"
        if self._is_host(node, other):
            return f"the host of {quoted(other)}"
        return f"port {self._layout.ports[other, node]} of the switch of {quoted(other)}"

    def _is_host(self, node: str, other: str) -> bool:
        """Whether the port of `node`'s switch toward `other` leads to a host, and not a switch."""
        return other == node or other not in self._layout.datapath_ids
