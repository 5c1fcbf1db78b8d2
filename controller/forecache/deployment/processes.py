"""Child processes that cannot outlive their parent."""

import asyncio
import json
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

from forecache.errors import RunError

_STOP_TIMEOUT_S = 10
# A shell script that runs a command, and kills its process group when standard input closes.
_UNTIL_WE_END = 'exec 3<&0; (read _ <&3; kill 0) & exec "$@"'


def python(module: str) -> list[str]:
    """Return the command that runs a module, without importing from the current folder."""
    return [sys.executable, "-P", "-m", module]


def until_we_end(command: Sequence[str]) -> list[str]:
    """Wrap a command so that it ends when this process does, even if this one is killed.

    Start the result in a session of its own, with a pipe as its standard input.
    """
    return ["sh", "-c", _UNTIL_WE_END, "sh", *command]


class Children:
    """The child processes of a deployment, by label. Leaving the context stops them all.

    Each child runs in its own session, so that Ctrl-C reaches only the parent, which stops them in
    order. Each also gets a pipe as its standard input. With `--watch-stdin`, a child stops when
    that pipe closes, which happens even if the parent is killed. Their output goes to files in
    `logs`.
    """

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._log_files: dict[str, Path] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in reversed(self.processes.values()):
            process.terminate()
            if process.stdin:
                process.stdin.close()
        deadline = time.monotonic() + _STOP_TIMEOUT_S
        for process in self.processes.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def start(self, label: str, command: Sequence[str]) -> None:
        log = self._log_files.setdefault(label, self._logs / f"{len(self._log_files)}.log")
        with log.open("wb") as output:
            self.processes[label] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=output, stderr=output, start_new_session=True
            )

    def remove_at_exit(self, folder: Path) -> None:
        """Have a folder removed even if we die by SIGKILL."""
        self.start("the clean-up", ["sh", "-c", 'read _; rm -rf -- "$0"', str(folder)])

    async def greeting(self, label: str, timeout_s: float = 120) -> Any:
        """Wait for the JSON object that a child prints when it is ready, and return it."""

        def found() -> list[str]:
            return [line for line in self.output(label) if line[:1] + line[-1:] == "{}"]

        await self.until(found, label, timeout_s)
        return json.loads(found()[0])

    def output(self, label: str) -> list[str]:
        return self._log_files[label].read_text(errors="replace").splitlines()

    def check(self) -> None:
        """Raise RunError if any child has ended."""
        for label, process in self.processes.items():
            if (status := process.poll()) is not None:
                last_words = "".join(self.output(label)[-1:])
                raise RunError(f"{label} ended with status {status}: {last_words}")

    async def until(self, ready: Callable[[], object], what: str, timeout_s: float = 120) -> None:
        """Wait until `ready` returns true. Raises RunError on a timeout, or if a child ends."""
        deadline = time.monotonic() + timeout_s
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise RunError(f"gave up waiting for {what} after {timeout_s:g} s")
            await asyncio.sleep(0.05)
