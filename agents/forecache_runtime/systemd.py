"""Running as a systemd service."""

import contextlib
import os
import re
import socket


def notify_ready() -> None:
    """Tell systemd that the service is ready, as sd_notify(3) does.

    Until it is told, systemd holds back reloads and the units that depend on this one.
    """
    if address := os.environ.pop("NOTIFY_SOCKET", ""):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out, contextlib.suppress(OSError):
            out.sendto(b"READY=1", "\0" + address[1:] if address.startswith("@") else address)


def name_of_instance(instance: str) -> str:
    """Return the router's name that the instance in `forecache-agent@INSTANCE` stands for.

    This decodes systemd's hexadecimal escapes. Unlike `systemd-escape --unescape`, it does not turn
    a dash into a slash.
    """
    escape = rb"\\x([0-9a-fA-F]{2})"
    return re.sub(escape, lambda code: bytes.fromhex(code[1].decode()), instance.encode()).decode()
