"""The NDN router's part in the operator's commands: purging, and saying what it holds."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from forecache_agent.control.measuring import add_sizes
from forecache_agent.directed import inventory
from forecache_agent.directed.filler import Filler
from forecache_agent.directed.steps import Steps, batches, in_turns
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.purges import Purge
from forecache_agent.wire.packets import Name, scan_name
from forecache_proto.tlv import MalformedError
from forecache_proto.v1 import control_pb2 as pb

if TYPE_CHECKING:
    from forecache_agent.disk.database import Database


async def purge(
    forwarder: Forwarder, filler: Filler, database: "Database | None", message: pb.Purges
) -> bool:
    """Learn of new purges and carry them out. Returns whether there were any.

    Raises OSError if the copies on disk cannot be removed.
    """
    log = forwarder.purges
    log.learn(map(_read_purge, message.purges), message.floor, message.behind, forwarder.clock())
    if not (due := log.outstanding()):
        return False
    await in_turns(_purging(forwarder, filler, due))
    if database:
        await database.confirm_purge(due[-1].number)
    log.number = due[-1].number
    return True


async def look_up(
    forwarder: Forwarder, filler: Filler, lookup: pb.Lookup, fill_names: Mapping[bytes, bytes]
) -> list[pb.Holding]:
    """Return what the store holds of each object.

    `fill_names` has, for each of the objects that is pinned, the name by which it is fetched.
    """

    def looking_up() -> Steps[list[pb.Holding]]:
        holdings = []
        for name in lookup.names:
            holding = yield from inventory.holding(forwarder.store, name)
            has_failed = filler.has_failed(fill_names.get(name, name))
            holding.fill_failed = has_failed and not holding.pinned
            holdings.append(holding)
            yield
        return holdings

    async def measure(name: bytes) -> int:
        return await filler.measure(name) if _scanned(name) else 0

    holdings = await in_turns(looking_up())
    if lookup.measure:
        await add_sizes(holdings, lookup.names, measure)
    return holdings


def _purging(forwarder: Forwarder, filler: Filler, due: Sequence[Purge]) -> Steps[None]:
    """Stop the fills that may hold old copies, and then remove the old copies from the store."""
    prefixes = tuple(purge.name for purge in due if purge.is_prefix)
    keys = {parts.key for purge in due if (parts := _scanned(purge.name))}
    for batch in batches(filler.unfinished()):
        filler.cancel(list(_covered(batch, prefixes, keys)))
        yield
    for purge in due:
        yield from inventory.sweep(forwarder.store, purge)
        yield


def _covered(
    objects: Iterable[bytes], prefixes: tuple[bytes, ...], keys: set[bytes]
) -> Iterable[bytes]:
    return (name for name in objects if name.startswith(prefixes) or scan_name(name).key in keys)


def _read_purge(message: pb.Purge) -> Purge:
    """Convert a Purge message. A name with a digest stands for all the packets of that name."""
    parts = _scanned(message.name)
    if parts and parts.digest:
        return Purge(message.number, parts.wire, is_prefix=False)
    return Purge(message.number, message.name, message.prefix)


def _scanned(name: bytes) -> Name | None:
    """Return the parts of a name, or None if it is not a valid name."""
    try:
        return scan_name(name)
    except MalformedError:
        return None
