"""The purge command."""

from dataclasses import replace

from forecache.control.commands import Commands
from forecache.control.object_names import ROOT
from forecache.control.purges import Coverage, Purge
from forecache.errors import InputError
from forecache.service.controller import Controller
from forecache.service.purging import cannot_purge
from forecache_proto.limits import MAX_PURGES
from forecache_proto.v1 import control_pb2 as pb

_USUAL_WAIT_S = 5.0
_LONGEST_WAIT_S = 3600


async def purge(controller: Controller, request: pb.PurgeRequest) -> pb.PurgeResult:
    """Save a purge and send it to the agents. Return when they confirm it, or the wait is over."""
    naming = controller.amendments.naming
    spellings = naming.spellings(request.name, request.prefix)
    name = spellings[0]
    if naming.is_root(name) and not request.force:
        raise InputError("a purge of / can empty every cache: add --force if you mean it")
    if name == ROOT and not request.prefix and not naming.speaks_http:
        request.prefix = True  # No NDN object has the empty name, so only the prefix can be meant.
    wait_s = request.wait_s if request.HasField("wait_s") else _USUAL_WAIT_S
    if not 0 <= wait_s <= _LONGEST_WAIT_S:
        raise InputError(f"the wait is {wait_s:g} s, not from 0 to {_LONGEST_WAIT_S:,} s")
    unpinned: set[str] = set()

    def without_pins(commands: Commands, purge: Purge) -> Commands:
        if request.keep_pins:
            return commands
        purged = Coverage([purge], naming.speaks_http)
        unpinned.update(name for name in commands.pins if name in purged)
        pins = {name: pin for name, pin in commands.pins.items() if name not in unpinned}
        return replace(commands, pins=pins, to_forget=(*commands.to_forget, purge)[-MAX_PURGES:])

    for spelling in spellings:
        given = await controller.purging.give(spelling, request.prefix, without_pins)
    has_freed_room = controller.follow_purges()
    await controller.purging.confirmed(given, wait_s)
    if has_freed_room:
        controller.fleet.changed.set()  # Planning any sooner would slow the purge down.
    result = pb.PurgeResult(
        name=naming.show(name),
        prefix=request.prefix,
        unpinned=sorted(map(naming.show, unpinned)),
        has_origin=request.prefix or controller.origins_of([name]) != [None],
        saved=controller.book.is_durable,
    )
    for node, session in controller.fleet.routers.items():
        if controller.book.current.purges.confirmed_by(node) >= given.number:
            result.confirmed.append(node)
            continue
        result.pending.append(node)
        result.reasons[node] = controller.purging.why_pending(session)
        if cannot_purge(session):
            result.cannot_purge.append(node)
    return result
