"""Limits that both ends keep to, and one of the operating system's."""

import contextlib
import resource

MAX_NAME_BYTES = 1024
"""An object with a longer name is served, but not counted, and so never pinned."""
MAX_REPORT_NAMES = 500_000
DEFAULT_COUNTED_NAMES = 10_000
"""What an agent's sketch keeps for sure. It may hold twice as many."""
MAX_PREFIXES, MAX_PREFIX_BYTES = 10_000, 1 << 20
"""Of those that programs register: what one agent advertises, and what the network routes."""
MAX_STRATEGY_CHOICES = 1000
REVISION = 1
"""Of the protocol. control.proto's Hello says what each one adds."""


def raise_open_files() -> None:
    """Take as many file descriptors as we may. The usual 1,024 is too few for a thousand agents."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
