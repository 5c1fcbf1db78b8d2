"""The pin and unpin commands, and the list of manual pins with the progress of their fills."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from forecache.control import pin_placement
from forecache.control.manual_pins import LARGEST_SIZE_BYTES, MAX_PINS, ManualPin, Room
from forecache.control.object_names import ROOT
from forecache.control.pin_placement import NewPin
from forecache.control.valuation import Valuation
from forecache.errors import InputError, RunError, quoted
from forecache.model import Role
from forecache.model.arrays import Floats
from forecache.service.controller import Controller
from forecache.service.pin_upkeep import holdings
from forecache_proto.v1 import control_pb2 as pb

_MEASURE_TIMEOUT_S = 30
"""How long an agent has to find out the sizes of up to a thousand objects from their origins."""
_LONGEST_EXPIRY_S = 10 * 366 * 86400
_WAIT_FOR_PLANNER_S = 120
"""How long choosing routers may wait for the forecast, which a running plan has the use of."""


async def pin(controller: Controller, request: pb.PinRequest) -> pb.PinList:
    """Pin objects by hand, all of them or none. An object that is already pinned is placed anew."""
    _check_numbers(request)
    names = _parsed(controller, request.names)
    total = len({*controller.book.current.pins, *names})
    if total > MAX_PINS:
        raise InputError(f"that would make {total:,} manual pins, and the limit is {MAX_PINS:,}")
    _origins(controller, names)
    routers = _named_routers(controller, request.at)
    valuation = await controller.valuation(names, 0.1 if routers else _WAIT_FOR_PLANNER_S)
    sizes = await _sizes(controller, names, request.size_bytes, routers, valuation)

    # The network may have been reloaded during those waits, so all of it is read afresh.
    network = controller.amendments.network
    if valuation is None or valuation.network.names != network.names:
        if not routers:
            raise RunError("the planner is busy, so nothing changed: try again, or give --at")
        valuation = Valuation(network, False, {}, {}, has_forecast=False)
    profile = _request_profile(controller)
    show = controller.amendments.naming.show
    new = [
        NewPin(show(name), origin, sizes.get(name, 0), _rates(request, valuation, name, profile))
        for name, origin in zip(names, _origins(controller, names), strict=True)
    ]
    routers = _named_routers(controller, request.at)
    room = _room_beside(controller, names, usable=routers)
    if routers:
        pin_placement.place_at(new, routers, room)
        placement = [routers] * len(new)
    else:
        placement = await controller.executor(
            lambda: pin_placement.place_by_value(new, valuation, profile, room)
        )

    expires_at = controller.book.now() + request.expires_in_s if request.expires_in_s else None
    pins = {}
    for name, each, chosen in zip(names, new, placement, strict=True):
        old = controller.book.current.pins.get(name)
        holders = old.routers if old and old.is_seeded else ()
        ordered = pin_placement.seed_first(network, each.origin, chosen, holders)
        pins[name] = ManualPin(ordered, each.size_bytes, expires_at, ordered[0] in holders)
    await controller.book.change(lambda old: replace(old, pins={**old.pins, **pins}))
    controller.follow_pins()
    return _pin_list(controller, controller.book.current.pins)


async def unpin(controller: Controller, request: pb.UnpinRequest) -> pb.PinList:
    """End manual pins. The strategy then decides on those objects, as it does on any other."""
    names = set(_parsed(controller, request.names))
    show = controller.amendments.naming.show
    not_pinned = sorted(map(show, names.difference(controller.book.current.pins)))
    await controller.book.change(
        lambda old: replace(old, pins={n: pin for n, pin in old.pins.items() if n not in names})
    )
    controller.follow_pins()
    result = _pin_list(controller, controller.book.current.pins)
    result.not_pinned.extend(not_pinned)
    return result


async def list_pins(controller: Controller, request: pb.ListPinsRequest) -> pb.PinList:
    """Return some or all of the manual pins, with the routers that have fetched each."""
    copies = controller.amendments.manual_pins().copies
    names = _parsed(controller, request.names) if request.names else list(copies)
    wanted = ((r, name) for name in names if name in copies for r in copies[name].pinned_at)
    found = await holdings(controller.fleet, wanted)
    names = [name for name in names if name in controller.book.current.pins]
    result = _pin_list(controller, names)
    for name, row in zip(names, result.pins, strict=True):
        known = {router: found[router][name] for router in row.at if name in found[router]}
        row.filled.extend(router for router, holding in known.items() if holding.pinned)
        row.failed.extend(router for router, holding in known.items() if holding.fill_failed)
    return result


def _pin_list(controller: Controller, names: Collection[str]) -> pb.PinList:
    manual = controller.amendments.manual_pins()
    show = controller.amendments.naming.show
    result = pb.PinList(saved=controller.book.is_durable)
    for name in names:
        pin = controller.book.current.pins[name]
        routers = manual.copies[name].routers
        result.pins.add(
            name=show(name),
            at=routers,
            away=[router for router in routers if not controller.fleet.sessions[router].connected],
            size_bytes=pin.size_bytes,
            expires_at=pin.expires_at,
        )
    return result


def _check_numbers(request: pb.PinRequest) -> None:
    if not 0 <= request.rate_per_s < math.inf:
        raise InputError(f"the rate is {request.rate_per_s:g}: give requests a second, from 0 up")
    if request.HasField("rate_per_s") and request.at:
        raise InputError("a rate is for choosing the routers, so give either --rate or --at")
    if request.HasField("expires_in_s") and not 0 < request.expires_in_s <= _LONGEST_EXPIRY_S:
        raise InputError("the expiry must lie in the future, by at most ten years")
    if request.size_bytes > LARGEST_SIZE_BYTES:
        raise InputError(f"no cache holds an object of {request.size_bytes:,} bytes")


def _parsed(controller: Controller, texts: Sequence[str]) -> list[str]:
    """Return the canonical URIs of some objects, each once."""
    if not texts:
        raise InputError("name at least one object")
    naming = controller.amendments.naming
    names = list(dict.fromkeys(map(naming.parse, texts)))
    if ROOT in names and not naming.speaks_http:
        raise InputError('"/" is not the name of an object')
    return names


def _origins(controller: Controller, names: Sequence[str]) -> list[int]:
    """Return each object's origin, or raise InputError if one has none."""
    network = controller.fleet.network
    found = zip(names, controller.origins_of(names), strict=True)
    show = controller.amendments.naming.show
    return [network.require_origin(show(name)) if at is None else at for name, at in found]


def _named_routers(controller: Controller, texts: Sequence[str]) -> list[str]:
    """Return the routers that an operator has named, or raise InputError if one cannot pin."""
    network = controller.fleet.network
    routers = list(dict.fromkeys(network.names[network.position(text)] for text in texts))
    caches = controller.amendments.caches()
    for router in routers:
        if router not in caches:
            raise InputError(f"{quoted(router)} has no cache, so nothing fits there")
        if router in controller.book.current.drained:
            raise InputError(f"{quoted(router)} is drained: undrain it, or name another router")
    return routers


def _room_beside(controller: Controller, names: Collection[str], usable: Sequence[str]) -> Room:
    """Return the room that the other manual pins leave, at `usable` or else at every router."""
    amendments = controller.amendments
    caches = amendments.caches()
    unusable = controller.book.current.drained | amendments.away()
    room = Room({r: caches[r] for r in usable or [each for each in caches if each not in unusable]})
    replaced = set(names)
    for name, copies in amendments.manual_pins().copies.items():
        for router in () if name in replaced else copies.routers:
            room.take(router, copies.size_bytes)
    return room


async def _sizes(
    controller: Controller,
    names: Sequence[str],
    given_bytes: int,
    routers: Sequence[str],
    valuation: Valuation | None,
) -> dict[str, int]:
    """Return the objects' sizes, if any cache needs them. Raises InputError for an unknown one."""
    caches = controller.amendments.caches()
    if given_bytes or not any(caches[r].in_bytes for r in routers or caches if r in caches):
        return dict.fromkeys(names, given_bytes)
    pins = controller.book.current.pins
    sizes = {name: pins[name].size_bytes for name in names if name in pins}
    sessions = controller.fleet.sessions
    able = (sessions[r] for r in (*routers, *caches) if r in sessions and sessions[r].connected)
    if asked := next((s for s in able if s.lookups.is_supported and not s.health.down), None):
        unknown = [name for name in names if not sizes.get(name)]
        found = await asked.lookups.ask(unknown, measure=True, timeout_s=_MEASURE_TIMEOUT_S)
        sizes |= {
            name: each.size_bytes
            for name, each in found.items()
            if each.size_bytes <= LARGEST_SIZE_BYTES
        }
    for name in names:
        if not sizes.get(name) and valuation and name in valuation.expected:
            sizes[name] = valuation.expected[name].size_bytes
        if not sizes.get(name):
            raise InputError(
                f"the caches count bytes, and the origin did not give the size of "
                f"{quoted(controller.amendments.naming.show(name))}: check the name, or give --size"
            )
    return sizes


def _request_profile(controller: Controller) -> Floats:
    """Return each node's share of the requests so far. Before any, the users' shares are equal."""
    fleet = controller.fleet
    requests = np.array([fleet.sessions[name].totals["requests"] for name in fleet.network.names])
    if not requests.any():
        requests[fleet.network.with_role(Role.USER) or slice(None)] = 1
    shares: Floats = requests / requests.sum()
    return shares


def _rates(request: pb.PinRequest, valuation: Valuation, name: str, profile: Floats) -> Floats:
    """Return an object's rate at each node: the operator's figure, or else the forecast's."""
    if request.HasField("rate_per_s") or name not in valuation.expected:
        return profile * request.rate_per_s
    return valuation.expected[name].rate_per_s
