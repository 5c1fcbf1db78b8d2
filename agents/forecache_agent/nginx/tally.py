"""A slot's requests: the log, counted at a pace that leaves the processor to nginx."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Awaitable, Callable

from forecache_agent.counting import reporting
from forecache_agent.nginx.accounting import Accounting
from forecache_agent.nginx.configuration import FLUSH_S
from forecache_agent.nginx.log import Log
from forecache_agent.nginx.log_lines import MARK
from forecache_proto.v1 import control_pb2 as pb

_SHARE_OF_A_CORE = 0.005
_LONGEST_WAIT_S = 4
_MOST_WAITING_LINES = 20_000
_LONGEST_FLUSH_S = 1


class Tally:
    def __init__(self, log: Log, accounting: Accounting) -> None:
        self._log, self._accounting = log, accounting
        self._lines, self._due_at = Counter[bytes](), 0.0
        self._opened_at = time.monotonic()
        self._marks = 0

    async def await_flush(self, mark_log: Callable[[], Awaitable[bool]]) -> None:
        """Wait until the requests so far are in the log. `mark_log` has nginx log a mark."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_FLUSH_S):
                awaited = self._marks + 1
                if not await mark_log():
                    return
                while self._marks < awaited:
                    await asyncio.sleep(FLUSH_S / 2)
                    await self.catch_up()

    async def catch_up(self, at_once: bool = False) -> None:
        """Under load, lines wait a little, so that more are alike and are counted as one."""
        until = time.monotonic() + 1  # It may never reach the end.
        while time.monotonic() < until and (lines := self._log.read()):
            self._lines.update(lines)
            self._marks += self._lines.pop(MARK, 0)
            await asyncio.sleep(0)
        now, began = time.monotonic(), time.thread_time()
        if not self._lines:
            return
        if at_once or now >= self._due_at or len(self._lines) > _MOST_WAITING_LINES:
            self._accounting.count(self._lines, now)
            self._lines.clear()
            wait_s = (time.thread_time() - began) / _SHARE_OF_A_CORE
            self._due_at = now + min(wait_s, _LONGEST_WAIT_S)

    def close_slot(self, report: pb.Report, with_times: bool) -> None:
        """Add the slot's demand to the report."""
        counted = self._accounting.sketch.drain()
        opened, self._opened_at = self._opened_at, time.monotonic()
        report.names.extend(counted)
        reporting.add_counts(report, counted.values())
        if with_times:
            reporting.add_times(report, counted.values(), opened, self._opened_at)
