"""Keeping nginx's configuration, scripts and origin addresses in line with the wiring."""

import asyncio
import contextlib
import logging
import re
import shutil
import time

from forecache_agent.nginx import addresses, scripts, upgrade
from forecache_agent.nginx.configuration import Machine, render
from forecache_agent.nginx.links import Links
from forecache_agent.nginx.process import Nginx, RejectedError, replace_file
from forecache_agent.nginx.site import Site

log = logging.getLogger("forecache.agent")

_UNKNOWN_LUA = re.compile(r'unknown directive "(?:lua_|\w+_by_lua)')
_RELOAD_GAP_S = 60
"""The least time between two reloads for an origin's new addresses. With Lua, none is needed."""


class Installer:
    """Writes the files that nginx needs, and reloads it when its configuration changes."""

    def __init__(self, site: Site, nginx: Nginx, secret: str) -> None:
        self._site = site
        self._nginx = nginx
        self._secret = secret
        self.has_lua = True  # assumed until nginx rejects a Lua directive
        self._links: Links | None = None  # what nginx is configured for now
        self._addresses: addresses.Addresses = {}
        self._readdressed_at = -float(_RELOAD_GAP_S)

    async def install(self, links: Links) -> None:
        """Configure nginx for these origins and neighbours. Raises RejectedError or ValueError."""
        is_first = self._links is None
        if is_first:
            self._write_scripts()
        if any(origin.upstream not in self._addresses for origin in links.origins):
            self._set_addresses(await addresses.look_up(links.origins, self._addresses))
        try:
            await self._configure(links)
        except RejectedError as error:
            if not (self.has_lua and _UNKNOWN_LUA.search(str(error))):
                raise
            log.warning("%s", scripts.MISSING_WITHOUT_LUA)
            self.has_lua = False
            await self._configure(links)
        if is_first:
            await asyncio.to_thread(self._remove_leftovers)

    async def look_up(self) -> addresses.Addresses | None:
        """Resolve the origins' hosts, and return their addresses if any has changed."""
        if self._links is None:
            return None
        found = await addresses.look_up(self._links.origins, self._addresses)
        return found if any(self._addresses.get(name) != found[name] for name in found) else None

    async def readdress(self, found: addresses.Addresses) -> None:
        """Give nginx new addresses for its origins. A failure is retried at the next lookup."""
        if self._links is None:
            return
        with contextlib.suppress(RejectedError):
            if self.has_lua:
                self._set_addresses({**self._addresses, **found})
            elif time.monotonic() > self._readdressed_at + _RELOAD_GAP_S:
                self._readdressed_at = time.monotonic()
                self._set_addresses({**self._addresses, **found})
                await self._configure(self._links)

    async def _configure(self, links: Links) -> None:
        machine = Machine(self._secret, self.has_lua, self._addresses)
        await self._nginx.install(render(self._site, links, machine))
        self._links = links

    def _set_addresses(self, found: addresses.Addresses) -> None:
        try:
            replace_file(self._site.addresses, addresses.as_text(found), mode=0o644)
        except OSError as error:
            raise RejectedError(f"cannot write {self._site.addresses}: {error.strerror}") from None
        self._addresses = found

    def _write_scripts(self) -> None:
        folder = scripts.folder_of(self._site)
        try:
            folder.mkdir(exist_ok=True)
            folder.chmod(0o755)  # nginx's workers run as another user.
            for name, text in scripts.sources().items():
                if not (folder / name).exists():
                    replace_file(folder / name, text, mode=0o644)
        except OSError as error:
            raise RejectedError(f"cannot write to {folder}: {error.strerror}") from None

    def _remove_leftovers(self) -> None:
        upgrade.remove_old_zones(self._site)
        for folder in self._site.folder.glob("lua-????????"):
            if folder != scripts.folder_of(self._site):
                shutil.rmtree(folder, ignore_errors=True)
