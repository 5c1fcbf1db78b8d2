"""Which switch and which port each node and link of a network has."""

from collections.abc import Mapping
from dataclasses import dataclass

from forecache.model import Network, Role

AGENT_PORT = 1


@dataclass(frozen=True)
class Layout:
    """Every node has a switch, but for a user or an origin with one link, which is only a host.

    A switch's datapath id is its node's place in the network, from 1. Its own agent is on port 1,
    and its links follow in the network's order.
    """

    datapath_ids: Mapping[str, int]
    ports: Mapping[tuple[str, str], int]  # by a switch's node, and the node at the other end

    @classmethod
    def of(cls, network: Network) -> "Layout":
        def is_leaf(node: int) -> bool:
            return network.nodes[node].role != Role.ROUTER and len(network.neighbours[node]) == 1

        names = network.names
        switches = [
            node
            for node, others in enumerate(network.neighbours)
            if not is_leaf(node) or all(map(is_leaf, others))
        ]
        ports = {
            (names[node], names[other]): port
            for node in switches
            for port, other in enumerate([node, *network.neighbours[node]], start=AGENT_PORT)
        }
        return cls({names[node]: node + 1 for node in switches}, ports)
