"""The files for mutual TLS, and the rule that says which addresses need it."""

import os
import ssl
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from forecache_proto.addresses import Address, is_loopback
from forecache_proto.validity import Validity

AUTHORITY = "ca.crt"
CERTIFICATE = "tls.crt"
KEY = "tls.key"
CONTROLLER_NAME = "controller.forecache.invalid"
"""The name that agents expect in the controller's certificate, whatever its address is."""


@dataclass(frozen=True)
class Credentials:
    """The contents of a TLS folder: the CA's certificate, and the holder's certificate and key."""

    folder: Path
    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)

    @classmethod
    def read(cls, folder: str | Path) -> "Credentials":
        """Read a folder. Raises ValueError if its files are missing, or do not belong together."""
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
        """Return what the folder holds now, or these credentials if its files are not usable.

        The files may not belong together for a moment, while new ones are being copied in.
        """
        try:
            return self.read(self.folder)
        except ValueError:
            return self

    def validities(self) -> dict[Path, Validity]:
        """Return when the holder's certificate and the CA's are valid, by the path of each."""
        files = {CERTIFICATE: self.certificate, AUTHORITY: self.authority}
        return {self.folder / name: Validity.of(pem) for name, pem in files.items()}

    def warnings(self, now: datetime) -> list[str]:
        """Return a warning for each certificate that needs renewal, or could not be reloaded."""
        found = ((file, each.warning(now)) for file, each in self.validities().items())
        warnings = [f"{file} {warning}" for file, warning in found if warning]
        if not os.access(self.folder / CERTIFICATE, os.R_OK):
            warnings.append(
                f"{self.folder} cannot be read, so a renewal would need a restart: chmod 755 it"
            )
        return warnings

    def load_into(self, context: ssl.SSLContext) -> ssl.SSLContext:
        """Load the folder's current files into a context, and return that context."""
        context.load_verify_locations(readable(self.folder / AUTHORITY))
        certificate, key = (readable(self.folder / name) for name in (CERTIFICATE, KEY))
        context.load_cert_chain(certificate, key, password="")
        return context

    def server_context(self, verifies_clients: bool = True) -> ssl.SSLContext:
        context = self.load_into(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
        context.verify_mode = ssl.CERT_REQUIRED if verifies_clients else ssl.CERT_NONE
        return context


def readable(file: Path) -> Path:
    """Return the path from which this process should read a file.

    This is the file's own path, unless the file is not readable and systemd's LoadCredential has
    made a copy of it.
    """
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if not folder or os.access(file, os.R_OK):
        return file
    copy = Path(folder, file.name)
    return copy if copy.is_file() and copy.read_bytes().strip() else file


def is_exposed(address: Address) -> bool:
    """Whether other machines may be able to reach an address."""
    return address.scheme != "unix" and not is_loopback(address.host)


def check_exposure(flag: str, address: Address, remedy: str = "--tls FOLDER") -> None:
    """Raise ValueError if other machines may reach the address, which then needs TLS."""
    if is_exposed(address):
        raise ValueError(
            f"{flag} {address.target} is not loopback, so it needs {remedy} "
            "(see `forecache certs`), or else --insecure"
        )
