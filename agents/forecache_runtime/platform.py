"""The check that the programs which handle real packets are running on Linux."""

import sys


def why_not_here(program: str) -> str | None:
    """Return the error to show if this system is not Linux, or None if it is."""
    message = f"{program} needs Linux; plan, simulate, compare, check and convert run here"
    return None if sys.platform == "linux" else message
