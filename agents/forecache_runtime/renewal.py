"""Reloading renewed certificates without a restart, and warning of those that expire soon."""

import asyncio
import logging
from collections.abc import Callable
from datetime import UTC, date, datetime

from forecache_proto.tls import Credentials

log = logging.getLogger("forecache.tls")

CHECK_INTERVAL_S = 5


class DailyWarnings:
    """Logs each distinct warning at most once a day."""

    def __init__(self) -> None:
        self._said: dict[str, date] = {}

    def say(self, text: str, now: datetime) -> None:
        if self._said.get(text) != now.date():
            self._said[text] = now.date()
            log.warning("%s", text)


class Renewing:
    """TLS credentials that are reloaded when their files change."""

    def __init__(self, credentials: Credentials) -> None:
        self.current = credentials
        self.watchers: list[Callable[[], None]] = []  # called after each renewal
        self._warnings = DailyWarnings()

    async def watch(self) -> None:
        """Check the files for a renewal every few seconds, until cancelled."""
        while True:
            if (found := self.current.renewed()) != self.current:
                self.current = found
                log.warning("took up the renewed certificate in %s", found.folder)
                for watcher in self.watchers:
                    watcher()
            now = datetime.now(UTC)
            for warning in self.current.warnings(now):
                self._warnings.say(warning, now)
            await asyncio.sleep(CHECK_INTERVAL_S)
