"""What the status page shows, as plain data."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import asdict
from typing import Any

import networkx as nx

from forecache.control.object_names import for_people
from forecache.model import Link, Network, Role
from forecache.model.demand import MBIT_PER_BYTE
from forecache.service.controller import Controller
from forecache.service.layout import lay_out, parents_toward
from forecache.service.links import LinkState
from forecache.service.problems import problems
from forecache.service.session import Session
from forecache_proto.v1 import control_pb2 as pb

MAX_NAMES_SHOWN = 500

Json = dict[str, Any]


def topology(network: Network) -> Json:
    """Return the nodes and links to draw, with a place in the unit square for each node.

    A user that has a single link, to a node that is not a user, is not drawn. It is listed in
    that node's `users` instead. A link is `toward_origin` if it is on some node's shortest path to
    its nearest origin.
    """
    users = set(network.with_role(Role.USER))
    hidden = {
        u for u in users if len(near := network.neighbours[u]) == 1 and users.isdisjoint(near)
    }
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(node for node in range(len(network.nodes)) if node not in hidden)
    for link in network.links:
        ends = network.index[link.a], network.index[link.b]
        if hidden.isdisjoint(ends):
            graph.add_edge(*ends, delay_ms=link.delay_ms)
    parents = parents_toward(network.with_role(Role.ORIGIN), graph)
    points = lay_out(graph, parents)
    nodes = network.nodes
    branches = {frozenset((nodes[a].name, nodes[b].name)) for a, b in parents.items()}
    return {
        "nodes": [
            {
                "name": nodes[node].name,
                "title": nodes[node].title,
                "role": nodes[node].role,
                "users": [nodes[near].name for near in network.neighbours[node] if near in hidden],
                "x": x,
                "y": y,
            }
            for node, (x, y) in zip(graph, points.round(4).tolist(), strict=True)
        ],
        "links": [
            {
                "a": link.a,
                "b": link.b,
                "delay_ms": link.delay_ms,
                "capacity_mbps": link.capacity_mbps if math.isfinite(link.capacity_mbps) else None,
                "toward_origin": frozenset((link.a, link.b)) in branches,
            }
            for link in network.links
            if graph.has_edge(network.index[link.a], network.index[link.b])
        ],
    }


def snapshot(controller: Controller) -> Json:
    """Return the state of each node and link, and the whole network's figures for recent slots."""
    fleet = controller.fleet
    history = controller.history
    explanation = controller.planning.explanation
    seconds = history[-1].seconds if history else 1.0

    commands = controller.book.current
    copies = controller.amendments.manual_pins().copies.values()
    manual_pins = Counter(router for each in copies for router in each.routers)

    def mbps(sender: str, receiver: str) -> float:
        session = fleet.sessions[sender]
        sent_bytes = session.recent_link_bytes[receiver] if session.connected else 0
        return sent_bytes * MBIT_PER_BYTE / seconds

    def state_of(link: Link) -> LinkState:
        return fleet.link_states.get(frozenset((link.a, link.b)), LinkState.UNKNOWN)

    return {
        "network": str(hash(fleet.network)),
        "strategy": controller.planning.loop.strategy.name,
        "explanation": asdict(explanation) if explanation else None,
        "slot": controller.slot,
        "plan_version": controller.plan_version,
        "manual_pins": len(commands.pins),
        "problems": problems(controller),
        "slots": [_slot(summary) for summary in history],
        "nodes": [
            {
                "name": name,
                "connected": session.connected,
                "hit_rate": session.hit_rate,
                "draining": name in commands.drained,
                "manual_pins": manual_pins[name],
            }
            for name, session in fleet.expected.items()
        ],
        "links": [
            {
                "a": link.a,
                "b": link.b,
                "up": state_of(link) == LinkState.UP,
                "state": state_of(link),
                "mbps": max(mbps(link.a, link.b), mbps(link.b, link.a)),
            }
            for link in fleet.network.links
        ],
    }


def router(
    session: Session, speaks_http: bool = False, pinned_by_hand: Collection[str] = ()
) -> Json:
    """Return the details of one router. With `speaks_http`, its pins are shown as URLs."""
    pins = list(session.sync.running.pins)
    manual = [name for name in pins if name in pinned_by_hand]
    return {
        "name": session.node,
        "connected": session.connected,
        "down": session.health.down,
        "disk_full": session.health.disk_full,
        "capacity": session.cache.amount,
        "unit": "bytes" if session.cache.in_bytes else "objects",
        "pinned": session.occupancy.pinned,
        "reactive": session.occupancy.reactive,
        "lookups": session.recent["cache_lookups"] if session.connected else 0,
        "hit_rate": session.hit_rate,
        "plan_version": session.plan_version,
        "pins": [for_people(name, speaks_http) for name in pins[:MAX_NAMES_SHOWN]],
        "manual_pins": [for_people(name, speaks_http) for name in manual[:MAX_NAMES_SHOWN]],
        "pin_count": len(pins),
        "missing_pins": session.missing_pins,
        "routes": len(session.sync.running.routes),
    }


def _slot(summary: pb.SlotSummary) -> Json:
    counters = summary.counters
    return {
        "slot": summary.slot,
        "requests": counters.requests,
        "origin_load": counters.origin_requests + counters.origin_fills,
        "fills": counters.fills,
        "plan_seconds": summary.plan_seconds,
        "hit_rate": summary.hit_rate if summary.HasField("hit_rate") else None,
        "model_hit_rate": summary.model_hit_rate if summary.HasField("model_hit_rate") else None,
        "latency_ms": summary.latency_ms if summary.HasField("latency_ms") else None,
    }
