"""Keeping the operators' commands, and saving each one before it is acknowledged."""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol

from forecache.control.commands import Commands
from forecache.errors import RunError
from forecache.service.state_file import DamagedError, StateFile
from forecache_runtime.threads import Executor, in_thread

log = logging.getLogger("forecache.controller")

Edit = Callable[[Commands], Commands]
"""A pure function that returns the commands with one change made."""

_SAVE_GAP_S = 1
"""The least time between two saves that no operator is waiting for."""


class CommandStore(Protocol):
    """A place where commands outlast the controller. Both methods may block."""

    def load(self) -> Commands:
        """Return the commands that were last saved, or no commands if none ever were.

        Raises DamagedError if they are lost. The store must then be ready to save again.
        """

    def save(self, commands: Commands) -> None:
        """Replace the saved commands in one durable step, or raise OSError."""


class CommandFile:
    """A store in a SQLite file, which has the same layout as the state file.

    The commands have a file of their own, so that saving one never waits for a large forecast to be
    written, and so that damage to the forecast cannot lose a purge.
    """

    def __init__(self, file: StateFile) -> None:
        self._file = file

    @classmethod
    def beside(cls, state: Path) -> "CommandFile":
        """Open the store that belongs to a state file, which is `STATE.commands`."""
        return cls(StateFile(state.with_name(f"{state.name}.commands")))

    def load(self) -> Commands:
        """Return the saved commands. A damaged file is renamed, and not deleted."""
        try:
            state = self._file.read()
            return Commands.restored(state) if state else Commands()
        except (DamagedError, LookupError, TypeError) as error:
            aside = self._file.set_aside()
            raise DamagedError(
                f"{self._file.path} is damaged ({error}), and is now {aside}"
            ) from None

    def save(self, commands: Commands) -> None:
        """Write the commands in one transaction."""
        self._file.write(commands.save())


class CommandBook:
    """Holds the commands in force, and keeps the store up to date with them.

    With no store, commands last only until the controller stops. `now` gives the time in seconds
    since 1970, which pins' expiry and purges' numbers need.
    """

    def __init__(
        self,
        store: CommandStore | None = None,
        executor: Executor = in_thread,
        now: Callable[[], float] = time.time,
    ) -> None:
        self._store = store
        self._executor = executor
        self.now = now
        self.current = Commands()
        self.loss = ""
        """Why the saved commands could not be loaded at the start, if they could not."""
        self.fault = ""
        """Why the last save failed, or empty if it succeeded."""
        self._saving = asyncio.Lock()
        self._is_unsaved = asyncio.Event()
        try:
            self.current = store.load() if store else Commands()
        except DamagedError as error:
            self.loss = str(error)
            log.error("the saved pins, purges and drains are lost: %s", error)

    @property
    def is_durable(self) -> bool:
        """Whether commands outlast a restart."""
        return self._store is not None

    async def change(self, edit: Edit) -> None:
        """Save an operator's change, and only then put it in force.

        Raises RunError if it cannot be saved, and nothing has then changed.
        """
        async with self._saving:
            if not await self._save(edit(self.current)):
                raise RunError(f"the command could not be saved, so nothing changed: {self.fault}")
            # A note may have been made during the save, so the edit is applied afresh.
            self.current = edit(self.current)

    def note(self, commands: Commands) -> None:
        """Put a change in force at once, and save it soon.

        This suits what the controller could find out again after a crash, such as a confirmation.
        """
        self.current = commands
        self._is_unsaved.set()

    async def keep_saving(self) -> None:
        """Save what has been noted, and try again after a failure, until cancelled."""
        while await self._is_unsaved.wait():
            async with self._saving:
                self._is_unsaved.clear()
                await self._save(self.current)
            await asyncio.sleep(_SAVE_GAP_S)

    async def _save(self, commands: Commands) -> bool:
        try:
            if self._store:
                await self._executor(partial(self._store.save, commands))
        except OSError as error:
            if str(error) != self.fault:
                log.error("saving the commands failed: %s", error)
            self.fault = str(error)
            self._is_unsaved.set()
            return False
        self.fault = ""
        return True
