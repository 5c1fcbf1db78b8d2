"""The where command: which caches hold an object, where its requests go, and why."""

from collections.abc import Sequence

from forecache.control import reasons
from forecache.control.destinations import Destinations
from forecache.control.reasons import CopyValue
from forecache.control.valuation import Valuation, savings
from forecache.service.controller import Controller
from forecache.service.pin_upkeep import holdings
from forecache_proto.v1 import control_pb2 as pb


async def where(controller: Controller, request: pb.WhereRequest) -> pb.Location:
    """Ask every router whether it holds an object, and explain what the plan does with it."""
    spellings = controller.amendments.naming.spellings(request.name)
    locations = [await _locate(controller, name) for name in spellings]
    return next((each for each in locations if each.holders or each.pinned_at), locations[0])


async def _locate(controller: Controller, name: str) -> pb.Location:
    naming = controller.amendments.naming
    fleet = controller.fleet
    valuation = await controller.valuation([name])
    found = await holdings(fleet, ((router, name) for router in fleet.routers))
    network = controller.amendments.network
    (origin,) = controller.origins_of([name])
    states = controller.amendments.states()
    pinned_at = [node for node in fleet.routers if node in states and name in states[node].pins]
    values = _values(controller, valuation, name, origin, pinned_at)
    location = pb.Location(
        name=naming.show(name),
        origin="" if origin is None else network.names[origin],
        holders=[node for node in fleet.routers if name in found[node] and found[node][name].held],
        unknown=[node for node in fleet.routers if name not in found[node]],
        pinned_at=pinned_at,
        pinned_by_hand=name in controller.book.current.pins,
        reason=_reason(controller, valuation, name, origin, pinned_at, list(values.values())),
    )
    expected = valuation.expected.get(name) if valuation else None
    for node in fleet.sessions:
        row = location.nodes.add(name=node, holds=_kind_of_copy(found[node].get(name)))
        if valuation and expected and node in valuation.network.index:
            row.rate_per_s = expected.rate_per_s[valuation.network.index[node]]
        if value := values.get(node):
            row.saving_ms_per_s = value.saving_ms_per_s
            if value.price_ms_per_s is not None:
                row.price_ms_per_s = value.price_ms_per_s
    if origin is not None:
        running = {node: session.sync.running for node, session in fleet.sessions.items()}
        whole = [row.name for row in location.nodes if row.holds in ("pinned", "reactive")]
        knows_homes = not (fleet.abilities and fleet.abilities.own_hash)
        destinations = Destinations(network, running, name, origin, whole, knows_homes)
        for row in location.nodes:
            for target, share in destinations.of(row.name).items():
                row.sends_to.add(target=target, probability=share)
    return location


def _kind_of_copy(holding: pb.Holding | None) -> str:
    if holding is None or not holding.held:
        return ""
    return "pinned" if holding.pinned else "reactive" if holding.whole else "part"


def _values(
    controller: Controller,
    valuation: Valuation | None,
    name: str,
    origin: int | None,
    pinned_at: Sequence[str],
) -> dict[str, CopyValue]:
    """Return the value of a copy at each cache in service, or nothing if no demand is forecast."""
    if valuation is None or origin is None or name not in valuation.expected:
        return {}
    network = valuation.network
    expected = valuation.expected[name]
    if network.names != controller.fleet.network.names or not expected.rate_per_s.any():
        return {}
    unusable = controller.book.current.drained | controller.amendments.away()
    caches = {r: cache for r, cache in controller.amendments.caches().items() if r not in unusable}
    holders = [network.index[router] for router in pinned_at]
    routers = [network.index[router] for router in caches]
    is_on_path = valuation.is_on_path and name not in controller.book.current.pins
    saved = savings(network, expected.rate_per_s, origin, holders, routers, is_on_path)
    return {
        router: CopyValue(router, saving, valuation.price_of(router, cache, expected.size_bytes))
        for (router, cache), saving in zip(caches.items(), saved.tolist(), strict=True)
    }


def _reason(
    controller: Controller,
    valuation: Valuation | None,
    name: str,
    origin: int | None,
    pinned_at: Sequence[str],
    values: Sequence[CopyValue],
) -> str:
    strategy = controller.planning.loop.strategy.name
    if pin := controller.book.current.pins.get(name):
        return reasons.pinned_by_hand(pin, controller.amendments.manual_pins().copies[name].routers)
    if pinned_at:
        return reasons.pinned_by_strategy(strategy, pinned_at, values)
    if origin is None:
        return "It is not pinned, because no origin holds this name."
    if name in controller.amendments.coverage:
        return "It is not pinned, because it has just been purged."
    if valuation is None:
        return "It is not pinned. The planner is busy, so ask again to learn why."
    if not valuation.has_forecast:
        return reasons.never_pinned(strategy)
    return reasons.not_pinned(strategy, bool(valuation.prices), values)
