"""The files of mutual TLS, and the rule on where it is needed."""

import os
import ssl
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from forecache_proto.addresses import Address, is_loopback
from forecache_proto.validity import Validity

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
            files = (readable(Path(folder, name)) for name in (AUTHORITY, CERTIFICATE, KEY))
            credentials = cls(Path(folder), *(file.read_bytes() for file in files))
            credentials.server_context()
        except ssl.SSLError as error:
            raise ValueError(
                f"{folder}: the certificate or key is not valid ({error.reason})"
            ) from None
        except OSError as error:
            raise ValueError(f"{error.filename}: {(error.strerror or '').lower()}") from None
        return credentials

    def renewed(self) -> "Credentials":
        """What the folder holds now. These stay while it is unsound, as in the middle of a copy."""
        try:
            return self.read(self.folder)
        except ValueError:
            return self

    def validities(self) -> dict[Path, Validity]:
        files = {CERTIFICATE: self.certificate, AUTHORITY: self.authority}
        return {self.folder / name: Validity.of(pem) for name, pem in files.items()}

    def warnings(self, now: datetime) -> list[str]:
        found = ((file, each.warning(now)) for file, each in self.validities().items())
        warnings = [f"{file} {warning}" for file, warning in found if warning]
        if not os.access(self.folder / CERTIFICATE, os.R_OK):
            warnings.append(
                f"{self.folder} cannot be read, so a renewal would need a restart: chmod 755 it"
            )
        return warnings

    def load_into(self, context: ssl.SSLContext) -> ssl.SSLContext:
        context.load_verify_locations(readable(self.folder / AUTHORITY))
        certificate, key = (readable(self.folder / name) for name in (CERTIFICATE, KEY))
        context.load_cert_chain(certificate, key, password="")
        return context

    def server_context(self, verifies_clients: bool = True) -> ssl.SSLContext:
        context = self.load_into(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
        context.verify_mode = ssl.CERT_REQUIRED if verifies_clients else ssl.CERT_NONE
        return context


def readable(file: Path) -> Path:
    """The file, or if only root may read that, the copy that systemd's LoadCredential has made."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if not folder or os.access(file, os.R_OK):
        return file
    copy = Path(folder, file.name)
    return copy if copy.is_file() and copy.read_bytes().strip() else file


def is_exposed(address: Address) -> bool:
    return address.scheme != "unix" and not is_loopback(address.host)


def check_exposure(flag: str, address: Address, remedy: str = "--tls FOLDER") -> None:
    """Raises ValueError unless the address is one that needs no TLS."""
    if is_exposed(address):
        raise ValueError(
            f"{flag} {address.target} is not loopback, so it needs {remedy} "
            "(see `forecache certs`), or else --insecure"
        )
