"""Telling systemd that a service is ready, as sd_notify(3) does."""

import contextlib
import os
import re
import socket


def notify_ready() -> None:
    """Until then, systemd holds back a reload and whatever depends on the service."""
    if address := os.environ.pop("NOTIFY_SOCKET", ""):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out, contextlib.suppress(OSError):
            out.sendto(b"READY=1", "\0" + address[1:] if address.startswith("@") else address)


def name_of_instance(instance: str) -> str:
    """Undoes the escapes of systemd-escape, but leaves a dash as it is."""
    escape = rb"\\x([0-9a-fA-F]{2})"
    return re.sub(escape, lambda code: bytes.fromhex(code[1].decode()), instance.encode()).decode()
