"""Running the product's commands."""

import asyncio
import contextlib
import io
import json
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from forecache.cli import main

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
FORECACHE, AGENT = BIN / "forecache", BIN / "forecache-agent"
EXAMPLES = ROOT / "examples"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def refusal(self):
        """The one line of a command that turned its input down."""
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self
        return self.err


def forecache(*arguments):
    """Run the command in this process, which saves importing it each time."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(word) for word in arguments])
        except SystemExit as stop:
            return Outcome(stop.code or 0, out.getvalue(), err.getvalue())


def finished(process, timeout=240):
    out, err = process.communicate(timeout=timeout)
    return Outcome(process.returncode, out, err)


async def eventually(condition, timeout=60):
    """Return the first true value of a function, plain or async.

    A costly function, such as a scrape, is called less often, to leave the CPU to what it awaits.
    """
    deadline = time.monotonic() + timeout
    while True:
        cpu_before_s = time.thread_time()
        value = condition()
        if value := await value if asyncio.iscoroutine(value) else value:
            return value
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(min(max(20 * (time.thread_time() - cpu_before_s), 0.02), 0.2))
