"""A certificate authority, and certificates that say who may be what."""

import hashlib
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from forecache.errors import InputError
from forecache.security.identities import CONTROLLER
from forecache_proto.tls import AUTHORITY, CERTIFICATE, CONTROLLER_NAME, KEY

_AUTHORITY_KEY, _AUTHORITY_DAYS = "ca.key", 3650
_PEM = serialization.Encoding.PEM


def folder_name(node: str) -> str:
    """One plain file name, whatever the node is called."""
    name = quote(node, safe="").replace(".", "%2E") if not node.strip(".") else quote(node, safe="")
    return (
        name
        if len(name) <= 200
        else f"{name[:150]}-{hashlib.sha256(node.encode()).hexdigest()[:32]}"
    )


class Authority:
    """The one in a folder, or else a new one there. No file is ever overwritten."""

    def __init__(self, folder: Path) -> None:
        certificate, key = folder / AUTHORITY, folder / _AUTHORITY_KEY
        if not certificate.exists() and not key.exists():
            self._key, self._name = ec.generate_private_key(ec.SECP256R1()), _name("Forecache CA")
            builder = self._builder(self._name, self._key, _AUTHORITY_DAYS)
            builder = builder.add_extension(x509.BasicConstraints(ca=True, path_length=0), True)
            # It signs certificates and revocation lists.
            usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
            _write(key, _key_bytes(self._key))
            _write(certificate, self._signed(builder.add_extension(usage, True)))
        try:
            self._pem, loaded = (
                certificate.read_bytes(),
                serialization.load_pem_private_key(key.read_bytes(), None),
            )
            own = x509.load_pem_x509_certificate(self._pem)
        except (ValueError, TypeError):
            raise InputError(f"{folder}: {AUTHORITY} or {_AUTHORITY_KEY} is not valid") from None
        if (
            not isinstance(loaded, ec.EllipticCurvePrivateKey)
            or loaded.public_key() != own.public_key()
        ):
            raise InputError(f"{key} is not the elliptic-curve key of {certificate}")
        self._key, self._name = loaded, own.subject

    def issue(self, folder: Path, holder: str, days: int) -> bool:
        """Fill a folder with all that the holder needs, unless that is there already."""
        if all((folder / name).exists() for name in (AUTHORITY, CERTIFICATE, KEY)):
            return False
        key, serves = ec.generate_private_key(ec.SECP256R1()), holder == CONTROLLER
        names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(holder)]
        names += [x509.DNSName(CONTROLLER_NAME)] * serves
        purpose = ExtendedKeyUsageOID.SERVER_AUTH if serves else ExtendedKeyUsageOID.CLIENT_AUTH
        builder = (
            self._builder(_name(holder.partition("//")[2][:64]), key, days)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
            .add_extension(x509.SubjectAlternativeName(names), False)
            .add_extension(x509.ExtendedKeyUsage([purpose]), False)
        )
        folder.mkdir(0o700, parents=True, exist_ok=True)
        for name, content in (
            (KEY, _key_bytes(key)),
            (CERTIFICATE, self._signed(builder)),
            (AUTHORITY, self._pem),
        ):
            _write(folder / name, content)
        return True

    def _builder(
        self, subject: x509.Name, key: ec.EllipticCurvePrivateKey, days: int
    ) -> x509.CertificateBuilder:
        now, public = datetime.now(UTC), key.public_key()
        valid = now - timedelta(days=1), now + timedelta(days=days)  # Clocks may be behind.
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return (
            x509.CertificateBuilder(
                self._name, subject, public, x509.random_serial_number(), *valid
            )
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), False)
            .add_extension(issuer, False)
        )

    def _signed(self, builder: x509.CertificateBuilder) -> bytes:
        return builder.sign(self._key, hashes.SHA256()).public_bytes(_PEM)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _key_bytes(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _write(path: Path, content: bytes) -> None:
    mode = 0o600 if path.suffix == ".key" else 0o644
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
