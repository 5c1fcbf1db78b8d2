"""Sparing the garbage collector the libraries' objects, which cost a short command a third."""

import atexit
import gc

_USUAL = gc.get_threshold()


def hurry() -> None:
    """Collect seldom, and not at exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def settle() -> None:
    """Before a long run: collect as usual, but pass over what has been loaded."""
    gc.freeze()
    gc.set_threshold(*_USUAL)
