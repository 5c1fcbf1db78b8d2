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
"""The DSCP (AF11) that agents put on the Data of steered requests, for switches to meter it."""


@dataclass(frozen=True, slots=True)
class Address:
    """A socket address, written as `unix://PATH`, `tcp://HOST:PORT` or `udp://HOST:PORT`."""

    scheme: str
    host: str  # the path, for a Unix socket
    port: int = 0

    @classmethod
    def parse(cls, text: str, default_port: int = NDN_PORT) -> "Address":
        """Parse an address, or raise ValueError. The defaults are TCP and the loopback host."""
        if text.startswith("unix:") and (path := text[5:].removeprefix("//")):
            return cls("unix", path)
        full = f":{text}" if text.isdigit() else text
        try:
            url = urlsplit(full if "://" in full else f"tcp://{full}")
            scheme = url.scheme.rstrip("46")
            port = url.port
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
        """The address as gRPC and HTTP clients take it: `HOST:PORT` or `unix:PATH`."""
        if self.scheme == "unix":
            return f"unix:{self.host}"
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def face_uri(self) -> str:
        """The address in NFD's canonical form, where the scheme has the IP version: `udp4://`."""
        if self.scheme == "unix":
            return str(self)
        return f"{self.scheme}{6 if ':' in self.host else 4}://{self.target}"

    def cannot_listen(self, error: OSError) -> str:
        """Return a one-line message that says why this address could not be bound."""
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
