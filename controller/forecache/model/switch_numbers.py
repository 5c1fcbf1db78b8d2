"""The OpenFlow datapath id of each switch of a network, and the number of each of its ports.

Every node has a switch, except for a user or an origin with a single link, which is only a host
on its neighbour's switch. The network file may state any of the numbers. By default, a switch's
datapath id is its node's place in the file, counted from 1. Its own agent is on port 1, and its
links follow in the file's order.
"""

from forecache.errors import InputError, quoted
from forecache.model.network import Network, Role

DEFAULT_AGENT_PORT = 1
_HINT = " (one has it by default: state both)"


def datapath_ids(network: Network) -> dict[str, int]:
    """Return the id of each node that has a switch. Raises InputError if two share an id."""
    owners: dict[int, int] = {}
    for position, node in enumerate(network.nodes):
        if not _has_switch(network, position):
            continue
        number = node.datapath_id or position + 1
        if (first := network.nodes[owners.setdefault(number, position)]) is not node:
            raise InputError(
                f"{quoted(first.name)} and {quoted(node.name)} both have datapath id {number}"
                + ("" if first.datapath_id and node.datapath_id else _HINT)
            )
    return {network.names[position]: number for number, position in owners.items()}


def ports(network: Network) -> dict[tuple[str, str], int]:
    """Return each port's number, by the switch's node and the node that the port leads to.

    The port of a node's own agent has that node in both places. Raises InputError if two ports of
    a switch share a number, or if a port is stated where there is no switch.
    """
    numbers: dict[tuple[str, str], int] = {}
    for position, name in enumerate(network.names):
        stated = _stated_ports(network, position)
        if _has_switch(network, position):
            numbers |= {(name, other): port for other, port in _numbered(name, stated).items()}
        elif any(stated.values()):
            raise InputError(
                f"{quoted(name)} has a port, but it is a host with no switch of its own: "
                "remove the port, or give the node a datapath_id"
            )
    return numbers


def _has_switch(network: Network, position: int) -> bool:
    def is_leaf(node: int) -> bool:
        return network.nodes[node].role != Role.ROUTER and len(network.neighbours[node]) == 1

    if network.nodes[position].datapath_id or not is_leaf(position):
        return True
    return all(map(is_leaf, network.neighbours[position]))


def _stated_ports(network: Network, position: int) -> dict[str, int | None]:
    """Return the port that the file states toward a node's agent and toward each neighbour."""
    node = network.nodes[position]
    return {node.name: node.agent_port} | {
        network.names[other]: link.port_a if link.a == node.name else link.port_b
        for other, link in network.neighbours[position].items()
    }


def _numbered(switch: str, stated: dict[str, int | None]) -> dict[str, int]:
    """Return one switch's ports, with the default number for each that is not stated."""

    def describe(other: str) -> str:
        return "its agent" if other == switch else quoted(other)

    leads_to: dict[int, str] = {}
    for default, (other, port) in enumerate(stated.items(), start=DEFAULT_AGENT_PORT):
        if (first := leads_to.setdefault(port or default, other)) != other:
            raise InputError(
                f"port {port or default} of {quoted(switch)} leads to both {describe(first)} "
                f"and {describe(other)}" + ("" if port and stated[first] else _HINT)
            )
    return {other: port for port, other in leads_to.items()}
