"""The controller's record of one node's agent."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Callable

from forecache.control import codec
from forecache.control.fetches import Counts
from forecache.control.prefixes import Advertised
from forecache.control.purges import PurgeSync
from forecache.model import Capacity
from forecache.service.lookups import Lookups
from forecache.service.partwise import PartwiseSync
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.validity import Validity

log = logging.getLogger("forecache.controller")

MAX_UNSENT = 512
"""How many messages may wait for an agent before it is disconnected for not reading them."""
_MAX_NEIGHBOURS = 20_000
# Reports are queued while the planner is busy. An agent's newest few reports are always kept. Older
# ones are kept while the queue is small, as it is when slots are short.
_REPORTS_ALWAYS_KEPT = 4
_MOST_WAITING_ROWS = 80_000
_ROWS_PER_REPORT = 20  # An empty report takes about as much memory as this many rows.

Outbox = asyncio.Queue[pb.ControllerMessage | None]
"""Messages for one stream. None closes it."""


class Session:
    """Tracks one node's agent across reconnections and restarts.

    A session holds what the agent last said about itself, its counters, and its reports that no
    plan has used yet. `sync` holds the state that the agent should run, and `flush` sends the agent
    whatever it lacks of that state.
    """

    def __init__(self, node: str, epoch: int) -> None:
        self.node = node
        self._epoch = epoch
        self.sync = PartwiseSync()
        self.purges = PurgeSync()
        self.lookups = Lookups(self.send)
        self.outbox: Outbox | None = None
        """The messages to send on the open stream, or None if the agent is not connected."""
        self.address: str | None = None
        """Where neighbours reach the agent, or None if it has never connected."""
        self.knows: dict[str, str] = {}
        """The addresses that the agent had for its neighbours when it connected."""
        self.cache = Capacity()
        self.advertised = Advertised()
        self.revision = 0
        """The revision of the protocol that the agent speaks."""
        self.silent_neighbours: frozenset[str] = frozenset()
        self.round_trips_ms: dict[str, float] = {}
        """The round-trip time that the agent has measured to each neighbour."""
        self.secret = b""
        """The secret that an HTTP router's neighbours must present to it."""
        self.health = pb.Health()
        self.certificate = b""
        """The certificate that the agent last connected with, if it uses TLS."""
        self.validity: Validity | None = None  # when that certificate is valid
        self.held = False
        """Whether directives to the agent are being held back."""
        self.was_directed = False
        """Whether the agent already had routes from a controller when it connected."""
        self.plan_version = 0
        """The last plan that the agent ran in full."""
        self.pushed_plan = 0
        """The plan version that the agent will run once it has acknowledged all that it is sent."""
        self.missing_pins = 0
        self.occupancy = pb.Occupancy()
        self.totals = Counter[str]()  # the agent's counters, over all its restarts
        self.link_bytes = Counter[str]()
        self.recent = Counter[str]()  # how far the counters rose in the last report
        self.recent_link_bytes = Counter[str]()
        self.events = Counter[str]()  # signalling bytes, and faults
        self.reported_slot = 0
        self._reports = deque[Counts]()
        self._waiting_rows = 0
        self._boot_id = self._sequence = self._filled_version = 0
        self._displaced_boot_id: int | None = None  # of the agent that this one replaced
        self.has_twin = False
        """Whether an earlier agent of this node has tried to reconnect since this one did."""
        self._counters = pb.Counters()
        self.unanswered_polls = 0
        """How many slots have ended since the agent last showed that it keeps up."""
        self.rejection = ""
        """The reason that the agent gave when it last rejected a directive."""
        self._polled = False
        self._may_retry = False  # whether the cause of the last rejection may go away
        self._rise = Counter[str]()
        self._changed = asyncio.Event()

    @property
    def connected(self) -> bool:
        return self.outbox is not None

    @property
    def open_links(self) -> int:
        """The number of the agent's links whose packets are not authenticated."""
        return sum(each.key == b"" for each in self.sync.wanted.wiring.neighbours.values())

    @property
    def filled(self) -> bool:
        """Whether the agent runs its wanted state, and has finished fetching its pins."""
        return self.sync.settled and self._filled_version >= self.sync.version

    @property
    def hit_rate(self) -> float | None:
        """The share of lookups that the router served in its last report, if it had any."""
        lookups = self.recent["cache_lookups"]
        return self.recent["cache_hits"] / lookups if lookups and self.connected else None

    def is_twin(self, hello: pb.Hello) -> bool:
        """Whether a Hello is from an earlier agent of this node, which a newer agent replaced.

        If so, both are still running under one name.
        """
        return self.connected and hello.boot_id == self._displaced_boot_id

    def open(self, hello: pb.Hello) -> Outbox:
        """Start a new stream, and return its queue. Any earlier stream is closed."""
        if hello.boot_id != self._boot_id:
            self._displaced_boot_id = self._boot_id if self.connected else None
        self.has_twin = False
        self.hang_up()
        self.outbox = outbox = Outbox()
        if hello.boot_id != self._boot_id:
            self._boot_id = hello.boot_id
            self._sequence = 0
            self._counters = hello.counters
            self.plan_version = self._filled_version = 0
        self.address = hello.link_address
        self.knows = dict(hello.neighbours)
        self.cache = Capacity(hello.cache.amount, hello.cache.in_bytes)
        self.revision = hello.revision
        self.advertised = codec.advertised(hello.prefixes)
        self.silent_neighbours = frozenset()
        self._take_round_trips(hello.round_trips)
        self.secret = hello.secret
        self.health = pb.Health()
        self.sync.connected(hello.version if hello.epoch == self._epoch else 0)
        self.purges.connected(hello)
        self.lookups.is_supported = hello.can_look_up
        self.events["received_bytes"] += hello.ByteSize()
        self._polled = False
        self.note_progress()
        return outbox

    def hang_up(self) -> None:
        """Close the open stream, and discard the messages that have not been sent."""
        if outbox := self.outbox:
            while not outbox.empty():
                outbox.get_nowait()
            outbox.put_nowait(None)
            self.close(outbox)

    def close(self, outbox: Outbox) -> None:
        """Mark the agent as disconnected, unless a newer stream has replaced this one."""
        if self.outbox is outbox:
            self.outbox = None
            self.lookups.abandon()
            self._changed.set()

    def note_progress(self) -> None:
        """Record that part of a large message has crossed: the agent is slow, but not silent."""
        self.unanswered_polls = 0

    def receive(self, message: pb.AgentMessage, counts: Counts | None = None) -> None:
        """Handle a whole message. If it is a report that is already decoded, pass its `counts`.

        Raises ValueError if the agent breaks the protocol.
        """
        self.events["received_bytes"] += message.ByteSize()
        match message.WhichOneof("kind"):
            case "report":
                self._take_report(message.report, counts)
            case "ack":
                self.sync.acked(message.ack.version)
            case "nack":
                self._take_nack(message.nack)
            case "prefixes":
                self.advertised = codec.advertised(message.prefixes)
            case "silent":
                self.silent_neighbours = frozenset(message.silent.neighbours[:_MAX_NEIGHBOURS])
            case "round_trips":
                self._take_round_trips(message.round_trips)
            case "health":
                self._take_health(message.health)
            case "filled":
                self._take_filled(message.filled)
            case "purged":
                self.purges.answered(message.purged)
            case "holdings":
                self.lookups.answered(message.holdings)
        self.flush()

    def _take_nack(self, nack: pb.Nack) -> None:
        self.events["rejected_directives"] += 1
        log.warning("%r rejected a directive: %r", self.node, nack.reason)
        self.sync.nacked(nack.version, nack.running_version, nack.passing)
        self.rejection = nack.reason
        self._may_retry = nack.passing

    def _take_round_trips(self, message: pb.RoundTrips) -> None:
        links = message.links[:_MAX_NEIGHBOURS]
        self.round_trips_ms = {link.neighbour: link.microseconds / 1000 for link in links}

    def _take_health(self, health: pb.Health) -> None:
        if health.down != self.health.down:
            state = "is down" if health.down else "answers again"
            log.warning("the router of %r %s", self.node, state)
        if health.disk_full != self.health.disk_full:
            state = "is full" if health.disk_full else "has room again"
            log.warning("the disk of %r %s", self.node, state)
        self.health = health

    def _take_filled(self, filled: pb.Filled) -> None:
        if filled.missing and not self.missing_pins:
            log.warning("%r could not fetch %d of its pins", self.node, filled.missing)
        self._filled_version = filled.version
        self.missing_pins = filled.missing

    def _take_report(self, report: pb.Report, counts: Counts | None) -> None:
        """Queue a report for the planner and update the totals, unless the report is a repeat."""
        self._polled = False
        self.note_progress()
        if len(report.counters.link_bytes) > _MAX_NEIGHBOURS:
            raise ValueError(f"the report has more than {_MAX_NEIGHBOURS:,} links")
        if report.sequence <= self._sequence:
            return
        self._queue_report(counts or codec.counts(self.node, report, self.revision))
        new = report.counters
        old = self._counters
        self.recent = codec.totals(new) - codec.totals(old)
        self.recent_link_bytes = Counter(new.link_bytes) - Counter(old.link_bytes)
        self.totals += self.recent
        self._rise += self.recent
        self.link_bytes.update(
            {n: self.recent_link_bytes[n] for n in self.sync.wanted.wiring.neighbours}
        )
        self._sequence = report.sequence
        self._counters = pb.Counters()
        self._counters.CopyFrom(report.counters)
        self.reported_slot = report.slot
        self.occupancy = report.occupancy

    def _queue_report(self, counts: Counts) -> None:
        """Queue a report, and drop the oldest ones if the queue has grown too large."""
        self._reports.append(counts)
        self._waiting_rows += _rows(counts)
        while len(self._reports) > _REPORTS_ALWAYS_KEPT and self._waiting_rows > _MOST_WAITING_ROWS:
            self._waiting_rows -= _rows(self._reports.popleft())

    def poll(self, slot: int) -> None:
        """Ask for a report, unless the agent still owes one."""
        self.unanswered_polls += 1
        if self._may_retry:
            self.sync.retry()
        if not self._polled:
            self._polled = self.send(pb.ControllerMessage(poll=pb.Poll(slot=slot)))

    @property
    def owes_report(self) -> bool:
        return self._polled

    @property
    def silent(self) -> bool:
        """Whether the agent has left two slots' polls unanswered."""
        return self.unanswered_polls >= 2

    def take_rise(self) -> Counter[str]:
        """Return how far the agent's counters have risen since the last call."""
        rise = self._rise
        self._rise = Counter()
        return rise

    def take_reports(self) -> list[Counts]:
        """Return the queued reports, and empty the queue."""
        reports = list(self._reports)
        self._reports.clear()
        self._waiting_rows = 0
        return reports

    def flush(self) -> None:
        """Send the difference between what is wanted and what the agent runs, if any."""
        if self.connected and not self.held and (directive := self.sync.next_directive()):
            message = codec.directive_message(directive, self._epoch, self.revision)
            self.events["directive_bytes"] += message.ByteSize()
            self.send(pb.ControllerMessage(directive=message))
        if self.sync.release and self.sync.settled:
            self.plan_version = self.pushed_plan
        self._changed.set()

    def send(self, message: pb.ControllerMessage) -> bool:
        """Queue a message, and return whether the agent is still connected."""
        if self.outbox and self.outbox.qsize() >= MAX_UNSENT:
            log.warning("%r does not read what it is sent", self.node)
            self.hang_up()
        if self.outbox:
            self.events["sent_bytes"] += message.ByteSize()
            self.outbox.put_nowait(message)
        return self.connected

    async def until(self, condition: Callable[["Session"], bool]) -> None:
        """Wait until the condition holds, or the agent is gone."""
        while self.connected and not condition(self):
            self._changed.clear()
            await self._changed.wait()


def _rows(counts: Counts) -> int:
    """Return the memory that a report takes, measured in rows."""
    return _ROWS_PER_REPORT + len(counts.names) + len(counts.held)
