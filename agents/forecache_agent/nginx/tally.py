"""Reading the request log at a pace that leaves the processor to nginx."""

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

_SHARE_OF_A_CORE = 0.005  # the most that parsing the log should take
_LONGEST_WAIT_S = 4
_MOST_WAITING_LINES = 20_000
_LONGEST_FLUSH_S = 1


class Tally:
    """Collects the request log's lines, and passes them to the accounting in batches.

    Equal lines are parsed only once, so a longer batch costs less for each request.
    """

    def __init__(self, log: Log, accounting: Accounting) -> None:
        self._log = log
        self._accounting = accounting
        self._lines = Counter[bytes]()
        self._due_at = 0.0
        self._opened_at = time.monotonic()
        self._marks = 0

    async def await_flush(self, mark_log: Callable[[], Awaitable[bool]]) -> None:
        """Wait until nginx has written all requests so far to the log, or a second has passed.

        `mark_log` makes nginx log a mark, which is written after the lines that it has buffered.
        """
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_FLUSH_S):
                awaited = self._marks + 1
                if not await mark_log():
                    return
                while self._marks < awaited:
                    await asyncio.sleep(FLUSH_S / 2)
                    await self.catch_up()

    async def catch_up(self, at_once: bool = False) -> None:
        """Read the new lines, and count them if a batch is due or `at_once` is set."""
        until = time.monotonic() + 1  # Under load, the log's end may never be reached.
        while time.monotonic() < until and (lines := self._log.read()):
            self._lines.update(lines)
            self._marks += self._lines.pop(MARK, 0)
            await asyncio.sleep(0)
        now = time.monotonic()
        began = time.thread_time()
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
        opened = self._opened_at
        self._opened_at = time.monotonic()
        report.names.extend(counted)
        reporting.add_counts(report, counted.values())
        if with_times:
            reporting.add_times(report, counted.values(), opened, self._opened_at)
