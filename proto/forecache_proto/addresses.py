"""Socket addresses, as they are written in flags and in the control protocol."""

import ipaddress
import os
from dataclasses import dataclass
from urllib.parse import urlsplit

NDN_PORT = 6363
CONTROL_PORT = 6464
HTTP_PORT = 9464
OPENFLOW_PORT = 6653
STEERED_DSCP = 10
"""Agents mark the Data of steered requests with it (AF11), so that switches can meter them."""


@dataclass(frozen=True, slots=True)
class Address:
    """`unix://PATH`, `tcp://HOST:PORT` or `udp://HOST:PORT`."""

    scheme: str
    host: str  # the path, for a Unix socket
    port: int = 0

    @classmethod
    def parse(cls, text: str, default_port: int = NDN_PORT) -> "Address":
        """Without a scheme it is TCP, and without a host it is loopback."""
        if text.startswith("unix:") and (path := text[5:].removeprefix("//")):
            return cls("unix", path)
        full = f":{text}" if text.isdigit() else text
        try:
            url = urlsplit(full if "://" in full else f"tcp://{full}")
            scheme, port = url.scheme.rstrip("46"), url.port
            if scheme in ("tcp", "udp") and url.netloc and not url.path:
                return cls(
                    scheme, url.hostname or "127.0.0.1", default_port if port is None else port
                )
        except ValueError:
            pass
        raise ValueError(
            f"{text!r} is not an address: write unix://PATH, tcp://HOST:PORT or udp://HOST:PORT"
        )

    @property
    def target(self) -> str:
        """The form that gRPC and HTTP take."""
        if self.scheme == "unix":
            return f"unix:{self.host}"
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def face_uri(self) -> str:
        """NFD's canonical form, in which the scheme has the IP version."""
        if self.scheme == "unix":
            return str(self)
        return f"{self.scheme}{6 if ':' in self.host else 4}://{self.target}"

    def cannot_listen(self, error: OSError) -> str:
        """One line on why this address could not be bound."""
        known = error.errno is not None and error.errno > 0
        cause = os.strerror(error.errno or 0) if known else error.strerror or str(error)
        return f"cannot listen on {self}: {cause[:1].lower()}{cause[1:]}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host if self.scheme == 'unix' else self.target}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host == "localhost"
