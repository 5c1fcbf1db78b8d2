"""The status command: the controller's state, and a row for each router."""

from forecache.control.draining import cut_off_by
from forecache.control.router_tables import RoutingMap
from forecache.service.controller import Controller
from forecache.service.problems import problems
from forecache.service.purging import cannot_purge
from forecache.service.session import Session
from forecache_proto.v1 import control_pb2 as pb


def status(controller: Controller) -> pb.Status:
    """Return the status of the controller, and of every agent, router and switch."""
    fleet = controller.fleet
    commands = controller.book.current
    status = pb.Status(
        slot=controller.slot,
        plan_version=controller.plan_version,
        strategy=controller.planning.loop.strategy.name,
        objective=controller.strategies.running.objective,
        manual_pins=len(commands.pins),
        problems=problems(controller),
        saves_commands=controller.book.is_durable,
        routers=[_router(controller, session) for session in fleet.routers.values()],
    )
    for session in fleet.sessions.values():
        status.agents.add(
            node=session.node,
            connected=session.connected,
            in_sync=session.connected and fleet.wired and session.sync.settled,
            plan_version=session.plan_version,
        )
    if switches := fleet.switches:
        for bridge in switches.bridges.values():
            in_sync = fleet.wired and switches.is_in_sync(bridge)
            status.switches.add(node=bridge.node, connected=bool(bridge.switch), in_sync=in_sync)
    return status


def _router(controller: Controller, session: Session) -> pb.RouterStatus:
    fleet = controller.fleet
    commands = controller.book.current
    node = session.node
    cache = (
        session.cache if session.address else fleet.network.nodes[fleet.network.index[node]].cache
    )
    router = pb.RouterStatus(
        name=node,
        connected=session.connected,
        health=_health(session, controller.timing.silent_slots),
        capacity=cache.amount,
        unit="bytes" if cache.in_bytes else "objects",
        pinned=session.occupancy.pinned,
        reactive=session.occupancy.reactive,
        hit_rate=session.hit_rate,
        cannot_purge=cannot_purge(session),
        pending_purges=commands.purges.pending_at(node),
        draining=node in commands.drained,
    )
    if router.draining:
        router.drained = is_drained(controller, session)
        cut_off = cut_off_by(controller.amendments.network, node)
        router.cuts_off.extend(n for n in cut_off if _needs_a_neighbour(controller, n))
        router.safe_to_stop = router.drained and not router.cuts_off
    return router


def _needs_a_neighbour(controller: Controller, node: str) -> bool:
    """Whether a node can reach nothing without its links.

    A node that runs nginx can always fetch straight from an origin's URL. So in such a network,
    only users that have no nginx of their own depend on a neighbour.
    """
    fleet = controller.fleet
    is_origin = fleet.network.nodes[fleet.network.index[node]].prefix is not None
    return not (fleet.reaches_origins and (is_origin or fleet.sessions[node].connected))


def _health(session: Session, silent_slots: int) -> str:
    """Return the worst that is wrong with a router, in a word or two, or "ok"."""
    faults = {
        "disconnected": not session.connected,
        "down": session.health.down,
        "silent": session.unanswered_polls >= silent_slots,
        "disk full": session.health.disk_full,
        "rejects plan": bool(session.sync.rejected_parts),
        "lacks pins": bool(session.missing_pins),
    }
    return next((fault for fault, is_present in faults.items() if is_present), "ok")


def is_drained(controller: Controller, session: Session) -> bool:
    """Whether a draining router has given up its pins, and no agent still sends requests to it."""
    fleet = controller.fleet
    first_plan = controller.drained_from_plan.get(session.node)
    if first_plan is None or controller.is_starting or not fleet.wired:
        return False
    if session.connected and (session.sync.running.pins or session.plan_version < first_plan):
        return False
    connected = (each for each in fleet.sessions.values() if each.connected)
    return not any(_may_use(each, session.node) for each in connected)


def _may_use(session: Session, router: str) -> bool:
    """Whether an agent still has its old next hops, or steers or hashes any name to a router."""
    running = session.sync.running
    routes = RoutingMap.of(running.routes)
    choices = [routes.options[code] for code in set(routes.code.tolist())]
    return (
        running.wiring != session.sync.wanted.wiring
        or any(to == router for each in (*choices, running.reaction.spread) for to, _ in each)
        or any(router in buckets for buckets in running.reaction.shared.homes.values())
    )
