"""When a long-running Forecache process should stop."""

import asyncio
import os
import signal
import sys


def stop_event(watch_stdin: bool = False) -> asyncio.Event:
    """An event that SIGINT and SIGTERM set.

    With `watch_stdin`, the end of standard input sets it too. A parent that holds the other end of
    the pipe then takes its children with it, even if it dies by SIGKILL.
    """
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)

    def read() -> None:
        if not os.read(sys.stdin.fileno(), 4096):
            loop.remove_reader(sys.stdin.fileno())
            stop.set()

    if watch_stdin:
        try:
            loop.add_reader(sys.stdin.fileno(), read)
        except OSError:  # A file or /dev/null cannot be watched, and its end is already there.
            stop.set()
    return stop
