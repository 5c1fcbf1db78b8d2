"""Settings of Python's garbage collector that make commands start and exit sooner.

Importing the libraries creates many objects that never become garbage. Scanning them again and
again would take a third of a short command's time.
"""

import atexit
import gc

_USUAL = gc.get_threshold()


def hurry() -> None:
    """Make the collector run rarely, and skip its last scan when the process exits."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def settle() -> None:
    """Restore the usual collections before a long run, but exempt the objects that exist now."""
    gc.freeze()
    gc.set_threshold(*_USUAL)
