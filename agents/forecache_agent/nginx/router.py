"""An nginx under a controller: its plan, its files and its figures, kept in step."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Callable, Coroutine
from dataclasses import asdict, replace
from typing import Self

from forecache_agent.control.router import DirectedRouter
from forecache_agent.control.stream import ControlClient
from forecache_agent.counting.counters import Counters
from forecache_agent.errors import AgentError
from forecache_agent.nginx import saving
from forecache_agent.nginx.abilities import ABILITIES
from forecache_agent.nginx.accounting import Accounting
from forecache_agent.nginx.configuration import FLUSH_S, Machine, render
from forecache_agent.nginx.disk import PinnedPart, ReactivePart, Space
from forecache_agent.nginx.filler import Filler
from forecache_agent.nginx.log import Log
from forecache_agent.nginx.process import Nginx, RejectedError
from forecache_agent.nginx.site import PINNED, REACTIVE, Site, node_id
from forecache_agent.nginx.state import State, weight
from forecache_agent.nginx.tally import Tally
from forecache_proto.addresses import Address
from forecache_proto.limits import REVISION
from forecache_proto.tls import Credentials
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.agent")

_PROBE_GAP_S, _PROBES_TO_BE_DOWN = 1, 2
_GRACE_REPORTS = 2
"""A plan made during an outage has no pins for this node. They are kept until the next has come."""


class NginxRouter(DirectedRouter):
    """Entering it puts the last plan in place. `run` then follows the controller."""

    def __init__(self, site: Site) -> None:
        self.site, self.state = site, State()
        self.counters, self._health = Counters(), pb.Health()
        self._watchers: list[Callable[[], None]] = []
        self._changing = asyncio.Lock()  # the state, and with it the configuration
        self._sequence = self._grace_reports = 0
        self._room = 0  # for the reactive part
        self._owes_release, self._is_storing = False, True

    async def __aenter__(self) -> Self:
        site = self.site
        try:
            self._secret, self._space = saving.prepare(site), Space(site.folder)
            self._pinned = PinnedPart(site.folder / PINNED)
            self._reactive = ReactivePart(
                site.folder / REACTIVE, site.cache, site.is_trimmed_by_agent
            )
            self._nginx = Nginx(site, self._secret.hex())
            self.state, self.epoch, self.version = saving.read(site)
            # With no plan of our own, whatever nginx was last given is better than none.
            if self.version or not site.include.stat().st_size:
                self._space.has_changed()
                await self._install(self.state)
            if not await self._nginx.includes_our_file():
                raise AgentError(f"nginx's http block needs this line: include {site.include};")
            self._log = Log(site.log, self._space.least_free_bytes // 2)
        except OSError as error:
            raise AgentError(f"{error.filename}: {(error.strerror or '').lower()}") from None
        except (RejectedError, ValueError) as error:
            raise AgentError(str(error)) from None
        self._accounting = Accounting(self.counters, self._reactive.on_use)
        self._tally = Tally(self._log, self._accounting)
        parts = self._pinned, self._reactive
        self._filler = Filler(self._nginx, parts, self._space, self.counters, lambda: self.state)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._filler.close()
        self._log.close()

    async def run(self, controller: Address, tls: Credentials | None = None) -> None:
        site, at = self.site, self.site.peer_listen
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
            raise AgentError(f"{error.filename}: {(error.strerror or '').lower()}") from None
        finally:
            for task in tasks:
                task.cancel()

    def upkeep(self) -> list[Coroutine[None, None, None]]:
        """What goes on with a controller or without."""
        return [self._follow_log(), self._watch_health()]

    async def _install(self, state: State) -> None:
        machine = Machine(self._secret.hex(), self._space.least_free_bytes, self._space.is_full)
        try:
            await self._nginx.install(await asyncio.to_thread(render, self.site, state, machine))
        except RejectedError:
            self.counters.rejected_configurations += 1
            raise
        cache, self._is_storing = self.site.cache, not machine.disk_is_full
        left = cache.amount - weight(state.pins, cache) - weight(state.retired, cache)
        self.state, self._room = state, min(state.reactive_room(cache), left)

    def greeting(self) -> pb.Hello:
        self._note_outage()
        neighbours = {each.node: each.address for each in self.state.wiring.neighbours}
        return pb.Hello(
            epoch=self.epoch, version=self.version, counters=self._totals(), neighbours=neighbours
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
                self._owes_release = directive.release and self._grace_reports > 0
                directive.release &= not self._owes_release
                old = self.state
                await self._install(await asyncio.to_thread(old.after, directive, self.site.cache))
            except (ValueError, RejectedError) as error:
                log.warning("a directive was rejected, and the last plan stays: %s", error)
                refusal = self.nack(directive.version, str(error))
                refusal.nack.passing = isinstance(error, RejectedError)
                return refusal
            answer = self.ack(directive)
            self._accounting.sketch.resize(self.state.reaction.counted_names)
            await asyncio.to_thread(
                saving.write, self.site, saving.Saved(self.state, self.epoch, self.version)
            )
            if (old.pins, old.retired) != (self.state.pins, self.state.retired):
                self._filler.fill(await self._sweep())
            return answer

    async def _sweep(self) -> list[bytes]:
        """Remove what is neither pinned nor retired, and return the pins that are missing."""
        state = self.state
        if not (self.version and self.site.cache.amount):  # Without a plan, any file may be a pin.
            return []
        held = await asyncio.to_thread(self._pinned.sweep, {*state.pins, *state.retired})
        return [url for url in state.pins if url not in held]

    async def after_fills(self) -> int:
        await self._filler.settled()
        async with self._changing:
            return len(await self._sweep())

    async def on_poll(self, slot: int) -> pb.Report:
        await asyncio.sleep(FLUSH_S)
        if not self._health.down:  # By its answer, nginx's timers have run.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._nginx.loaded(), 10 * FLUSH_S)
        await asyncio.sleep(FLUSH_S)
        await self._read_log(at_once=True)
        async with self._changing:
            await self._end_grace()
            missing = await self._sweep()
        if not self._health.down:
            self._filler.fill(missing)
        return self._report(slot, missing)

    async def _end_grace(self) -> None:
        if not self._health.down:
            self._grace_reports = max(self._grace_reports - 1, 0)
        if self._owes_release and not self._grace_reports:
            with contextlib.suppress(RejectedError):
                await self._install(replace(self.state, retired={}))
                self._owes_release = False

    def _report(self, slot: int, missing: list[bytes]) -> pb.Report:
        self._sequence += 1
        state, cache = self.state, self.site.cache
        lacking = weight({url: state.pins[url] for url in missing if url in state.pins}, cache)
        pinned = weight(state.pins, cache) + weight(state.retired, cache) - lacking
        occupancy = pb.Occupancy(pinned=pinned, reactive=self._reactive.weight)
        report = pb.Report(
            sequence=self._sequence, slot=slot, counters=self._totals(), occupancy=occupancy
        )
        self._tally.close_slot(report, state.reaction.report_times)
        return report

    def _totals(self) -> pb.Counters:
        self.counters.router_reloads = self._nginx.reloads
        self.counters.log_rotations = self._log.rotations
        neighbours = (each.node for each in self.state.wiring.neighbours)
        link_bytes = {name: self._accounting.sent_bytes[node_id(name)] for name in neighbours}
        return pb.Counters(**asdict(self.counters), link_bytes=link_bytes)

    async def _read_log(self, at_once: bool = False) -> None:
        await self._tally.catch_up(at_once)
        if self.version and not self._changing.locked():  # A new pin may be there, to be copied.
            self._reactive.trim(self._room)

    async def _follow_log(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_S)
            await self._read_log()
            if self._log.needs_reopening and not self._health.down:
                self._log.needs_reopening = not await self._nginx.signal("reopen")
            if self._space.has_changed():
                is_full = self._space.is_full
                log.warning("%s is %s full", self.site.folder, "now" if is_full else "no longer")
                await self._is_current()

    async def _is_current(self) -> bool:
        """Whether nginx answers with the configuration that it should have, after a try at that."""
        async with self._changing:
            with contextlib.suppress(RejectedError):
                if self._nginx.installed and self._space.is_full == self._is_storing:
                    await self._install(self.state)
            if self._space.is_full != self._health.disk_full:
                self._announce(disk_full=self._space.is_full)
            with contextlib.suppress(RejectedError):
                loaded, installed = await self._nginx.loaded(), self._nginx.installed
                if loaded is not None and installed and loaded != installed.digest:
                    await self._nginx.reload(installed.digest)
                    return await self._nginx.loaded() == installed.digest
                return loaded is not None
            return await self._nginx.loaded() is not None

    async def _watch_health(self) -> None:
        failures = 0
        while True:
            failures = 0 if await self._is_current() else failures + 1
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
