"""Noticing when a long-running Forecache process should stop."""

import asyncio
import os
import signal
import sys


def stop_event(watch_stdin: bool = False) -> asyncio.Event:
    """Return an event that is set on SIGINT or SIGTERM.

    With `watch_stdin`, it is also set when standard input ends. A parent that holds the other end
    of that pipe then stops its children when it exits, even if it is killed by SIGKILL.
    """
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)

    def read() -> None:
        if not os.read(sys.stdin.fileno(), 4096):
            loop.remove_reader(sys.stdin.fileno())
            stop.set()

    if watch_stdin:
        try:
            loop.add_reader(sys.stdin.fileno(), read)
        except OSError:  # Standard input is a file or /dev/null, so it counts as ended.
            stop.set()
    return stop
