"""The operating system's limit on open files."""

import contextlib
import resource


def raise_open_files() -> None:
    """Raise the limit on open files, since the usual 1,024 is too few for a thousand agents."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
