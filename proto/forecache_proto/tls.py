"""The files of mutual TLS, and the rule on where it is needed."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

from forecache_proto.addresses import Address, is_loopback

AUTHORITY, CERTIFICATE, KEY = "ca.crt", "tls.crt", "tls.key"
CONTROLLER_NAME = "controller.forecache.invalid"
"""What the controller's certificate is checked against, whatever its address."""


@dataclass(frozen=True)
class Credentials:
    folder: Path
    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)

    @classmethod
    def read(cls, folder: str | Path) -> "Credentials":
        """Raises ValueError if the files are missing, or do not belong together."""
        try:
            files = (Path(folder, name).read_bytes() for name in (AUTHORITY, CERTIFICATE, KEY))
            credentials = cls(Path(folder), *files)
            credentials.server_context()
        except ssl.SSLError as error:
            raise ValueError(
                f"{folder}: the certificate or key is not valid ({error.reason})"
            ) from None
        except OSError as error:
            raise ValueError(f"{error.filename}: {(error.strerror or '').lower()}") from None
        return credentials

    def server_context(self) -> ssl.SSLContext:
        context = ssl.create_default_context(
            ssl.Purpose.CLIENT_AUTH, cafile=self.folder / AUTHORITY
        )
        context.load_cert_chain(self.folder / CERTIFICATE, self.folder / KEY, password="")
        context.verify_mode = ssl.CERT_REQUIRED
        return context


def check_exposure(flag: str, address: Address, remedy: str = "--tls FOLDER") -> None:
    """Raises ValueError unless the address is one that needs no TLS."""
    if address.scheme != "unix" and not is_loopback(address.host):
        raise ValueError(
            f"{flag} {address.target} is not loopback, so it needs {remedy} "
            "(see `forecache certs`), or else --insecure"
        )
