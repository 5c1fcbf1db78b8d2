"""The nginx agent as a whole: it applies directives, makes reports, and watches nginx."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Callable, Coroutine
from dataclasses import asdict, replace
from typing import Self

from forecache_agent.control.measuring import add_sizes
from forecache_agent.control.router import DirectedRouter
from forecache_agent.control.stream import ControlClient
from forecache_agent.counting.counters import Counters
from forecache_agent.errors import AgentError
from forecache_agent.nginx import saving, server, upgrade
from forecache_agent.nginx.abilities import ABILITIES
from forecache_agent.nginx.accounting import Accounting
from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.files import Headers
from forecache_agent.nginx.filler import Filler
from forecache_agent.nginx.installer import Installer
from forecache_agent.nginx.log import Log
from forecache_agent.nginx.misses import Misses
from forecache_agent.nginx.neighbours import Neighbours
from forecache_agent.nginx.process import Nginx, RejectedError
from forecache_agent.nginx.purger import Purger, PurgeRecord, Scope
from forecache_agent.nginx.site import Site, node_id
from forecache_agent.nginx.state import NodePlan
from forecache_agent.nginx.tally import Tally
from forecache_proto.addresses import Address
from forecache_proto.limits import REVISION
from forecache_proto.tls import Credentials
from forecache_proto.urls import url_of
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.agent")

_LOG_GAP_S = 0.05
"""How often the logs are read while there are misses, so that evictions are prompt."""
_FOLDER_GAP_S = 0.5
_PROBE_GAP_S = 1
_PROBES_TO_BE_DOWN = 2
_LOOK_UP_GAP_S = 5
_SUSPECT_AFTER_S = 0.5
"""A neighbour is probed when a request to it has taken this long."""
_LARGE_PLAN = 2000
"""A plan with this many pins and routes is processed in a thread, so that misses do not wait."""
_GRACE_REPORTS = 2
"""How many reports unpinned objects are kept for, after nginx or the control stream was down.

A plan that was made meanwhile unpins everything here, but the next one probably pins it again.
"""


class NginxRouter(DirectedRouter):
    """One nginx with its agent, used as an async context manager.

    Entering the context restores the saved plan, and starts answering nginx's questions. `run` then
    connects to the controller, and starts the background work.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self.state = NodePlan()
        self.counters = Counters()
        self._health = pb.Health()
        self._watchers: list[Callable[[], None]] = []
        self._changing = asyncio.Lock()  # held while the plan or the configuration changes
        self._sequence = 0
        self._grace_reports = 0
        self._release_is_postponed = False
        self._stack = contextlib.AsyncExitStack()

    async def __aenter__(self) -> Self:
        try:
            await self._open()
        except BaseException as error:
            await self._stack.aclose()
            if isinstance(error, OSError):
                raise _explained(error, self.site) from None
            if isinstance(error, RejectedError | ValueError):
                raise AgentError(str(error)) from None
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def _open(self) -> None:
        site = self.site
        self._secret = saving.prepare(site)
        secret = self._secret.hex()
        self._nginx = Nginx(site, secret)
        self._installer = Installer(site, self._nginx, secret)
        self.state, self.epoch, self.version = saving.read(site)
        await asyncio.to_thread(upgrade.link_old_files, site)
        self._assemble()
        handlers: dict[bytes, server.Handler] = {
            b"/miss": self._misses.on_question,
            b"/unstored": self._on_unstored,
            b"/frozen": self._neighbours.on_watch,
            b"/purge": self._neighbours.on_invalidations,
        }
        await self._stack.enter_async_context(server.serving(site.socket, secret, handlers))
        # If there is no saved plan, keep nginx's last configuration instead of an empty one.
        if self.version or not site.include.stat().st_size:
            await self._installer.install(self.state.links)
        if not await self._nginx.includes_our_file():
            raise AgentError(f"nginx's http block needs this line: include {site.include};")

    def _assemble(self) -> None:
        site = self.site
        cache = Cache(site)
        self.cache = cache
        cache.space.has_changed()
        if self.version:
            self._follow(self.state)
        most_log_bytes = cache.space.least_free_bytes // 4
        requests = Log(site.log, most_log_bytes)
        self._stack.callback(requests.close)
        fetches = Log(site.fetch_log, most_log_bytes)
        self._stack.callback(fetches.close)
        self._logs = requests, fetches
        self._neighbours = Neighbours(node_id(site.name), cache, lambda: self.state.links)
        self._purges = PurgeRecord(site)
        misses = Misses(
            site, cache, fetches, self._neighbours, self._purges, self.counters, lambda: self.state
        )
        self._misses = misses
        self._purger = Purger(site, self._nginx, cache, misses.fetches, self._purges, self.catch_up)
        self._accounting = Accounting(self.counters, cache.store.touch)
        self._tally = Tally(requests, self._accounting)
        self._filler = Filler(self._nginx, cache, self.counters, lambda: self.state, self.catch_up)
        self._saver = saving.Saver(site)
        for part in self._neighbours, misses, self._filler, self._saver:
            self._stack.callback(part.close)
        misses.replay_writes()

    def _on_unstored(self, headers: Headers, _body: bytes) -> bytes:
        self._misses.fetches.on_unstored(headers.get(b"forecache-ticket", b""))
        return server.reply()

    async def run(self, controller: Address, tls: Credentials | None = None) -> None:
        """Follow the controller and do the background work, until cancelled."""
        site = self.site
        at = self.site.peer_listen
        hello = pb.Hello(
            node=site.name,
            revision=REVISION,
            boot_id=secrets.randbits(64),
            cache=pb.Capacity(amount=site.cache.amount, in_bytes=site.cache.in_bytes),
            link_address=str(Address("tcp", site.advertise or at.host, at.port)),
            abilities=ABILITIES,
            secret=self._secret,
        )
        jobs = ControlClient(controller, hello, self, tls).run(), *self.upkeep()
        tasks = list(map(asyncio.create_task, jobs))
        try:
            await asyncio.gather(*tasks)
        except OSError as error:
            raise _explained(error, site) from None
        finally:
            for task in tasks:
                task.cancel()

    def upkeep(self) -> list[Coroutine[None, None, None]]:
        """Return the background jobs, which run whether or not the controller is reachable."""
        return [
            self._follow_logs(),
            self._watch_folder(),
            self._watch_health(),
            self._follow_dns(),
            self.cache.keep_scanning(),
            self._saver.keep_saving(),
        ]

    # Directives

    def greeting(self) -> pb.Hello:
        self._note_outage()
        neighbours = {each.node: each.address for each in self.state.wiring.neighbours}
        return pb.Hello(
            epoch=self.epoch,
            version=self.version,
            counters=self._totals(),
            neighbours=neighbours,
            can_purge=True,
            purge_number=self._purges.log.number,
            can_look_up=True,
        )

    def _note_outage(self) -> None:
        self._grace_reports = _GRACE_REPORTS if self.state.pins or self.state.retired else 0

    async def on_directive(self, directive: pb.Directive) -> pb.AgentMessage:
        return await asyncio.shield(self._apply(directive))

    async def _apply(self, directive: pb.Directive) -> pb.AgentMessage:
        async with self._changing:
            try:
                if not self.is_new(directive):
                    return self.ack(directive)
                self._release_is_postponed = directive.release and self._grace_reports > 0
                if self._release_is_postponed:
                    directive.release = False
                state = await self._state_after(directive)
                if directive.HasField("wiring"):
                    await self._installer.install(state.links)
            except (ValueError, RejectedError) as error:
                log.warning("a directive was rejected, and the last plan stays: %s", error)
                refusal = self.nack(directive.version, str(error))
                refusal.nack.passing = isinstance(error, RejectedError)
                self.counters.rejected_configurations += refusal.nack.passing
                return refusal
            answer = self.ack(directive)
            has_waiting_pins = bool(self.state.pin_list.without_room)
            self.catch_up()
            self._follow(state)
            self._accounting.sketch.resize(state.reaction.counted_names)
            self._saver.save_soon(saving.Saved(state, self.epoch, self.version))
            if directive.pin or has_waiting_pins:
                self._filler.fill(state.pins)
            return answer

    async def _state_after(self, directive: pb.Directive) -> NodePlan:
        state = self.state
        if sum(map(len, (state.pins, state.routes, directive.pin, directive.routes))) < _LARGE_PLAN:
            return state.after(directive, self.site.cache)
        return await asyncio.to_thread(state.after, directive, self.site.cache)

    def _follow(self, state: NodePlan) -> None:
        self.state = state
        self.cache.store.follow(state.pins.keys() | state.retired.keys(), state.reaction)

    async def after_fills(self) -> int:
        await self.cache.is_known.wait()
        await self._filler.settled()
        return len(self.cache.store.lacking(self.state.pins)) + self.state.pin_list.left_out

    # The operator's commands

    async def on_purges(self, message: pb.Purges) -> pb.Purged:
        self._purges.learn(message)
        error = ""
        if due := self._purges.log.outstanding():
            self._filler.cancel(Scope(due).covers)
            if error := await self._purger.purge(due, self._installer.has_lua):
                log.warning("a purge is not complete, and will be tried again: %s", error)
        return pb.Purged(number=self._purges.log.number, error=error)

    async def on_lookup(self, lookup: pb.Lookup) -> list[pb.Holding]:
        await self.cache.is_known.wait()
        self.catch_up()
        urls = list(map(_url_or_empty, lookup.names))
        holdings = list(map(self._holding, urls))
        if lookup.measure:
            await add_sizes(holdings, urls, self._filler.measure)
        return holdings

    def _holding(self, url: bytes) -> pb.Holding:
        store = self.cache.store
        is_whole = store.is_whole(url)
        return pb.Holding(
            held=url in store,
            whole=is_whole,
            pinned=is_whole and url in self.state.pins,
            size_bytes=store.size_bytes(url),
            fill_failed=self._filler.has_failed(url),
        )

    # Reports

    @property
    def waiting_requests(self) -> int:
        """How many misses are waiting for another request's fetch, or for a write."""
        return self._misses.waiting

    def catch_up(self) -> None:
        """Index the files of the fetches that have ended."""
        self._misses.catch_up()

    async def on_poll(self, slot: int) -> pb.Report:
        for each in self._logs:
            each.follow_rotation()
        if not self._health.down:
            await self._tally.await_flush(self._nginx.mark_log)
        self.catch_up()
        await self._tally.catch_up(at_once=True)
        async with self._changing:
            self._end_grace()
        if not self._health.down:
            self._filler.fill(self.state.pins)
        self._sequence += 1
        store = self.cache.store
        occupancy = pb.Occupancy(pinned=store.pinned_weight, reactive=store.reactive_weight)
        report = pb.Report(
            sequence=self._sequence, slot=slot, counters=self._totals(), occupancy=occupancy
        )
        self._tally.close_slot(report, self.state.reaction.report_times)
        return report

    def _end_grace(self) -> None:
        """Count down the grace period after an outage, and then release the retired objects."""
        if not self._health.down:
            self._grace_reports = max(self._grace_reports - 1, 0)
        if self._release_is_postponed and not self._grace_reports:
            self._follow(replace(self.state, retired={}))
            self._release_is_postponed = False

    def _totals(self) -> pb.Counters:
        self.counters.router_reloads = self._nginx.reloads
        self.counters.log_rotations = sum(each.rotations for each in self._logs)
        neighbours = (each.node for each in self.state.wiring.neighbours)
        link_bytes = {name: self._accounting.sent_bytes[node_id(name)] for name in neighbours}
        return pb.Counters(**asdict(self.counters), link_bytes=link_bytes)

    # Upkeep

    async def _follow_logs(self) -> None:
        while True:
            await self._misses.is_busy.wait()
            await asyncio.sleep(_LOG_GAP_S)
            await self._tally.catch_up()
            self.catch_up()

    async def _watch_folder(self) -> None:
        while True:
            await asyncio.sleep(_FOLDER_GAP_S)
            for each in self._logs:
                each.follow_rotation()
            self.catch_up()
            await self._tally.catch_up()
            if any(each.needs_reopening for each in self._logs) and not self._health.down:
                has_reopened = await self._nginx.signal("reopen")
                for each in self._logs:
                    each.needs_reopening = not has_reopened
            self._watch_disk()
            await self._purger.tidy()

    def _watch_disk(self) -> None:
        space = self.cache.space
        if space.has_changed():
            log.warning("%s is %s full", self.site.folder, "now" if space.is_full else "no longer")
        if space.is_full != self._health.disk_full:
            self._misses.stop_waiting()  # nginx could not log to a full disk.
            self._announce(disk_full=space.is_full)

    async def _follow_dns(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_UP_GAP_S)
            if found := await self._installer.look_up():
                async with self._changing:
                    await self._installer.readdress(found)

    async def _watch_health(self) -> None:
        """Probe nginx every second, and handle its outages and restarts, until cancelled."""
        failures = 0
        while True:
            slow = self._misses.fetches.older_than(_SUSPECT_AFTER_S)
            self._neighbours.suspect({fetch.way.hop for fetch in slow if fetch.way.hop})
            restarts = self._nginx.restarts
            failures = 0 if await self._nginx.is_current() else failures + 1
            if self._nginx.restarts != restarts:
                self._misses.stop_waiting()
                self.cache.scan_soon(after_crash=True)
            self._misses.forget_lost()
            if (is_down := failures >= _PROBES_TO_BE_DOWN) != self._health.down:
                log.warning("nginx %s", "does not answer" if is_down else "answers again")
                self._note_outage()
                self._announce(down=is_down)
            await asyncio.sleep(_PROBE_GAP_S)

    def _announce(self, **changes: bool) -> None:
        for name, value in changes.items():
            setattr(self._health, name, value)
        for watcher in self._watchers:
            watcher()

    def announcements(self) -> list[pb.AgentMessage]:
        return [pb.AgentMessage(health=self._health)]

    def watch_announcements(self, watcher: Callable[[], None]) -> None:
        self._watchers.append(watcher)


def _url_or_empty(name: bytes) -> bytes:
    try:
        return url_of(name)
    except ValueError:
        return b""


def _explained(error: OSError, site: Site) -> AgentError:
    """Turn an OSError into a message. One that names no file comes from the agent's socket."""
    return AgentError(f"{error.filename or site.socket}: {(error.strerror or str(error)).lower()}")
