"""How much more memory this process can take, and refusing work that needs more."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from forecache.errors import InputError

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
# The files that give a control group's limit and its use, in versions 2 and 1.
_GROUP_FILES = {
    "": ("memory.max", "memory.current"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes"),
}


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Raise InputError, which names the work and the remedy, if so much memory is not free."""
    free_bytes, limit = min(_limits(), default=(math.inf, ""))
    if needed_bytes > free_bytes:
        raise InputError(
            f"{what} would take about {needed_bytes / 1e9:,.2f} GB more memory, and {limit} "
            f"leaves {max(free_bytes, 0) / 1e9:,.2f} GB: {remedy}"
        )


def _limits() -> Iterator[tuple[float, str]]:
    """Yield the free bytes under each limit, and its name. Only Linux makes the limits known."""
    machine = _numbers(_PROC / "meminfo")
    process = _numbers(_PROC / "self/status")
    if "MemAvailable" in machine:
        yield 1024 * (machine["MemAvailable"] + machine.get("SwapFree", 0)), "this machine"
    limits = _text(_PROC / "self/limits")
    for kind, used, flag in ("address space", "VmSize", "-v"), ("data size", "VmData", "-d"):
        if used in process and (most := re.search(rf"Max {kind} +(\d+)", limits)):
            yield int(most[1]) - 1024 * process[used], f"ulimit {flag}"
    for free_bytes in _left_in_control_groups():
        yield free_bytes, "its container or control group"


def _left_in_control_groups() -> Iterator[int]:
    for line in _text(_PROC / "self/cgroup").splitlines():
        _, controller, group = line.split(":", 2)
        if controller not in _GROUP_FILES:
            continue
        for each in (inner := Path(group.lstrip("/")), *inner.parents):
            folder = _CGROUPS / controller / each
            most, used = (_text(folder / name).strip() for name in _GROUP_FILES[controller])
            if most.isdecimal() and used.isdecimal():
                # Cached files count as free, since the kernel drops them when it needs the room.
                stat = _numbers(folder / "memory.stat")
                yield (
                    int(most)
                    - int(used)
                    + stat.get("active_file", 0)
                    + stat.get("inactive_file", 0)
                )


def _numbers(path: Path) -> dict[str, int]:
    lines = (line.replace(":", " ").split() for line in _text(path).splitlines())
    return {words[0]: int(words[1]) for words in lines if words[1:] and words[1].isdecimal()}


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""
