"""What the operator's commands return. With `--json`, the command line prints the same fields."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar, get_args

from forecache.errors import InputError, unknown

Result = TypeVar("Result")


@dataclass(frozen=True)
class RouterStatus:
    """The state of one router."""

    name: str
    connected: bool
    """Whether its agent has a stream open to the controller."""
    health: str
    """`ok`, or else the first of these that holds: `disconnected` (its agent is), `down` (its
    nginx is), `silent` (it sends no reports), `disk full`, `rejects plan` and `lacks pins`."""
    capacity: int
    """The size of its cache, in `unit`."""
    unit: str
    """`objects` or `bytes`."""
    pinned: int
    """The room that pins took at the end of the last slot."""
    reactive: int
    """The room that other objects took at the end of the last slot."""
    hit_rate: float | None
    """The share that it served of the requests that reached it in the last slot, if any did."""
    cannot_purge: bool
    """Whether its agent is of a release that cannot purge."""
    pending_purges: int
    """How many purges it has not confirmed."""
    draining: bool
    """Whether an operator has taken it out of service."""
    drained: bool
    """Whether its pins, and the routes that led to it, have all been moved away."""
    cuts_off: list[str]
    """While it is draining, the nodes that have no way round it."""
    safe_to_stop: bool
    """Whether it is drained, and stopping it cuts no node off."""


@dataclass(frozen=True)
class Status:
    """The state of the controller and its routers."""

    slot: int
    """The slot that is open, counted from 1."""
    plan_version: int
    """The number of the newest plan."""
    strategy: str
    objective: str
    routers: list[RouterStatus]
    manual_pins: int
    """How many objects are pinned by hand."""
    problems: list[str]
    """What is wrong with the network now, in sentences."""
    saves_commands: bool
    """Whether commands outlast a restart, which needs the controller's `--state`."""

    def router(self, name: str) -> RouterStatus:
        """Return the router of this name, or raise InputError."""
        routers = {router.name: router for router in self.routers}
        if name not in routers:
            raise InputError(unknown("router", name, routers))
        return routers[name]


@dataclass(frozen=True)
class Destination:
    """A node to which a share of an object's requests is sent."""

    target: str
    probability: float


@dataclass(frozen=True)
class NodeLocation:
    """What one node has to do with an object."""

    name: str
    holds: str
    """`pinned` or `reactive` for a whole copy, `part` for only some segments, or `''` for none."""
    rate_per_s: float
    """The forecast rate of the requests that enter the network here."""
    sends_to: list[Destination]
    """Where those requests go. That is the first holder on their way, or else the cache that they
    are steered to in the hope of a copy, or else the origin."""
    saving_ms_per_s: float | None
    """The round-trip delay that a copy here saves, or would save, in each second."""
    price_ms_per_s: float | None
    """The saving that a copy here must beat: that of the cache's least valuable pin, scaled to
    this object's size. It is None if the cache has no pins."""


@dataclass(frozen=True)
class Location:
    """Where one object is, and why."""

    name: str
    origin: str
    """The node that serves the name, or empty if none does."""
    holders: list[str]
    """The routers that say that they hold some or all of the object now."""
    unknown: list[str]
    """The routers that could not be asked, or did not answer."""
    pinned_at: list[str]
    """The routers that are told to pin it, by the strategy or by hand."""
    pinned_by_hand: bool
    reason: str
    """Why it is pinned or not, in sentences."""
    nodes: list[NodeLocation]


@dataclass(frozen=True)
class PinnedObject:
    """One manual pin, and how far its fills have got."""

    name: str
    at: list[str]
    """The routers that are to hold it now."""
    filled: list[str]
    """Those that have fetched it."""
    failed: list[str]
    """Those whose last try to fetch it failed. They try again in later slots."""
    away: list[str]
    """Those that are not connected."""
    size_bytes: int
    """Its size, or 0 if that is not known."""
    expires_at: float | None
    """When the pin ends by itself, in seconds since 1970."""

    @property
    def is_filling(self) -> bool:
        """Whether a connected router has yet to fetch the object, and none has failed to."""
        return not self.failed and bool(set(self.at) - {*self.filled, *self.away})


@dataclass(frozen=True)
class PinList:
    """Some manual pins."""

    pins: list[PinnedObject]
    saved: bool
    """Whether the pins outlast a restart of the controller."""
    not_pinned: list[str]
    """The names given to `unpin` that were not pinned by hand."""


@dataclass(frozen=True)
class PurgeResult:
    """How far a purge has got."""

    name: str
    prefix: bool
    confirmed: list[str]
    """The routers that have dropped the old content, and will not accept it from a neighbour."""
    pending: list[str]
    """The routers that have not confirmed. The purge stays in force for them."""
    reasons: dict[str, str]
    """Why each pending router has not confirmed."""
    cannot_purge: list[str]
    """The pending routers whose agents are of a release that cannot purge."""
    unpinned: list[str]
    """The manual pins that the purge has ended."""
    has_origin: bool
    """False if no origin holds the object's name, which may then be mistyped."""
    saved: bool
    """Whether the purge outlasts a restart of the controller."""


def build(kind: type[Result], plain: dict[str, Any]) -> Result:
    """Return one of this module's classes, from the plain values of the matching message."""
    assert is_dataclass(kind)
    values = {}
    for field in fields(kind):
        value = plain[field.name]
        member: Any = next(iter(get_args(field.type)), None)
        is_nested = hasattr(member, "__dataclass_fields__")
        values[field.name] = [build(member, each) for each in value] if is_nested else value
    return kind(**values)
