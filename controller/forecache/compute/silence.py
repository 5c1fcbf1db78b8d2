"""Keeping a compiled library's own printing off the standard output."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STDOUT = 1
_lock = threading.RLock()


@contextmanager
def silenced_stdout() -> Iterator[None]:
    """Discard all that the process writes to its standard output, even from compiled code.

    The HiGHS solver prints some lines with `printf`, whatever its options say.
    """
    flush = ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush
    with _lock:
        if sys.stdout:
            sys.stdout.flush()
        flush(None)
        saved = os.dup(_STDOUT)
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, _STDOUT)
        os.close(nowhere)
        try:
            yield
        finally:
            flush(None)
            os.dup2(saved, _STDOUT)
            os.close(saved)
