"""A planner of your own: forecache simulate NETWORK --plugin planner.py --strategy edge-first"""

from collections import Counter, defaultdict

from forecache import Demand, Network, Plan, Planner, register


@register("edge-first")
class EdgeFirst(Planner):
    """The first cache that requests meet keeps what they ask for most."""

    def plan(self, network: Network, demand: Demand) -> Plan:
        asked: dict[str, Counter[str]] = defaultdict(Counter)
        for node, name, rate in demand.rows(network):
            caches = [hop.name for hop in network.path(node, name) if hop.cache.amount]
            if caches:
                asked[caches[0]][name] += rate
        placement = {}
        for router, rates in asked.items():
            room = network.nodes[network.index[router]].cache.amount  # a count of objects
            placement[router] = [name for name, _ in rates.most_common(room)]
        return Plan(placement)
