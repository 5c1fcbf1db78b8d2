"""Child processes that cannot outlive their parent."""

import asyncio
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from forecache.errors import RunError

_STOP_TIMEOUT_S = 10


class Children:
    """Each child runs in its own session, so Ctrl-C reaches only us and we stop them in order.

    Each also gets a pipe as its standard input. Given --watch-stdin, it stops when that closes,
    which happens however we die.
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
        deadline = time.monotonic() + _STOP_TIMEOUT_S
        for process in self.processes.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            if process.stdin:
                process.stdin.close()

    def start(self, label: str, command: Sequence[str]) -> None:
        log = self._log_files.setdefault(label, self._logs / f"{len(self._log_files)}.log")
        with log.open("wb") as output:
            self.processes[label] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=output, stderr=output, start_new_session=True
            )

    def output(self, label: str) -> list[str]:
        return self._log_files[label].read_text(errors="replace").splitlines()

    def check(self) -> None:
        """Raises RunError if a child has ended."""
        for label, process in self.processes.items():
            if (status := process.poll()) is not None:
                last_words = "".join(self.output(label)[-1:])
                raise RunError(f"{label} ended with status {status}: {last_words}")

    async def until(self, ready: Callable[[], object], what: str, timeout_s: float = 120) -> None:
        deadline = time.monotonic() + timeout_s
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise RunError(f"gave up waiting for {what} after {timeout_s:g} s")
            await asyncio.sleep(0.05)
