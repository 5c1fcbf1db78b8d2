"""Where the live parts run."""

import sys


def why_not_here(program: str) -> str | None:
    message = f"{program} needs Linux; plan, simulate, compare, check and convert run here"
    return None if sys.platform == "linux" else message
