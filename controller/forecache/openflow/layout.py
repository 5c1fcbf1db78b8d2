"""The switches of a network, and the ports by which they are joined."""

from collections.abc import Mapping
from dataclasses import dataclass

from forecache.model import Network, switch_numbers

AGENT_PORT = switch_numbers.DEFAULT_AGENT_PORT
"""The port of a switch's own agent, unless the network file states another."""


@dataclass(frozen=True)
class Layout:
    """The datapath ids and port numbers of a network, as `model.switch_numbers` assigns them."""

    datapath_ids: Mapping[str, int]
    """The id of each node that has a switch."""
    ports: Mapping[tuple[str, str], int]
    """Each port's number, by the switch's node and the node that the port leads to.

    The key `(node, node)` gives the port of the switch's own agent.
    """

    @classmethod
    def of(cls, network: Network) -> "Layout":
        return cls(switch_numbers.datapath_ids(network), switch_numbers.ports(network))
