"""Taking up renewed certificates while running, and warning of those that need it."""

import asyncio
import logging
from collections.abc import Callable
from datetime import UTC, date, datetime

from forecache_proto.tls import Credentials

log = logging.getLogger("forecache.tls")

CHECK_INTERVAL_S = 5


class DailyWarnings:
    def __init__(self) -> None:
        self._said: dict[str, date] = {}

    def say(self, text: str, now: datetime) -> None:
        if self._said.get(text) != now.date():
            self._said[text] = now.date()
            log.warning("%s", text)


class Renewing:
    def __init__(self, credentials: Credentials) -> None:
        self.current = credentials
        self.watchers: list[Callable[[], None]] = []  # called after each renewal
        self._warnings = DailyWarnings()

    async def watch(self) -> None:
        """Until cancelled."""
        while True:
            if (found := self.current.renewed()) != self.current:
                self.current = found
                log.warning("took up the renewed certificate in %s", found.folder)
                for watcher in self.watchers:
                    watcher()
            for warning in self.current.warnings(now := datetime.now(UTC)):
                self._warnings.say(warning, now)
            await asyncio.sleep(CHECK_INTERVAL_S)
