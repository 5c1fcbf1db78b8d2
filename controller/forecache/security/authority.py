"""A certificate authority, and certificates that say who may be what."""

import hashlib
import ipaddress
import os
import re
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from forecache.errors import InputError, quoted
from forecache.security.identities import CONTROLLER
from forecache_proto.tls import AUTHORITY, CERTIFICATE, CONTROLLER_NAME, KEY
from forecache_proto.validity import Validity

TOKEN = "token"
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


class Outcome(StrEnum):
    MADE = "made"
    RENEWED = "renewed"
    KEPT = "kept"


class Authority:
    """The one in a folder, or else a new one there.

    A renewal keeps the private key, so only certificates, which are public, are ever replaced.
    """

    def __init__(self, folder: Path) -> None:
        certificate, key = folder / AUTHORITY, folder / _AUTHORITY_KEY
        if not certificate.exists() and not key.exists():
            self._key, self._name = _new_key(key), _name("Forecache CA")
            _replace(certificate, self._own_certificate())
        self._pem = certificate.read_bytes()
        self._key, own = _load(key, certificate)
        self._name = own.subject
        if Validity.of(self._pem).is_due(datetime.now(UTC)):  # What it has signed stays valid.
            self._pem = self._own_certificate()
            _replace(certificate, self._pem)

    def _own_certificate(self) -> bytes:
        builder = self._builder(self._name, self._key, _AUTHORITY_DAYS)
        builder = builder.add_extension(x509.BasicConstraints(ca=True, path_length=0), True)
        # It signs certificates and revocation lists.
        usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        return self._signed(builder.add_extension(usage, True))

    def issue(
        self, folder: Path, holder: str, days: int, renew: bool = False, hosts: Sequence[str] = ()
    ) -> Outcome:
        """Fill a folder with all that the holder needs. Browsers may reach it at the `hosts`."""
        names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(holder)]
        names += map(_host, [CONTROLLER_NAME, *hosts] if holder == CONTROLLER else ())
        if (folder / KEY).exists() and (folder / CERTIFICATE).exists():
            key, old = _load(folder / KEY, folder / CERTIFICATE)
            had = old.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            trusted = (folder / AUTHORITY).read_bytes() if (folder / AUTHORITY).exists() else b""
            is_due = Validity.of(old.public_bytes(_PEM)).is_due(datetime.now(UTC))
            if set(names) <= set(had) and trusted == self._pem and not (renew or is_due):
                return Outcome.KEPT
            names, outcome = list(dict.fromkeys([*names, *had])), Outcome.RENEWED
        else:
            folder.mkdir(parents=True, exist_ok=True)
            key, outcome = _new_key(folder / KEY), Outcome.MADE
        purpose = (
            ExtendedKeyUsageOID.SERVER_AUTH
            if holder == CONTROLLER
            else ExtendedKeyUsageOID.CLIENT_AUTH
        )
        builder = (
            self._builder(_name(holder.partition("//")[2][:64]), key, days)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
            .add_extension(x509.SubjectAlternativeName(names), False)
            .add_extension(x509.ExtendedKeyUsage([purpose]), False)
        )
        _replace(folder / CERTIFICATE, self._signed(builder))
        _replace(folder / AUTHORITY, self._pem)
        folder.chmod(0o755)  # A service that is not root must see a renewal. The key stays private.
        return outcome

    def share_token(self, controller: Path, monitoring: Path) -> None:
        """A token for the page and /metrics, and a folder with what Prometheus needs."""
        monitoring.mkdir(exist_ok=True)
        if not (controller / TOKEN).exists():
            _write_private(controller / TOKEN, secrets.token_urlsafe(32).encode())
        if not (monitoring / TOKEN).exists():
            _write_private(monitoring / TOKEN, (controller / TOKEN).read_bytes())
        _replace(monitoring / AUTHORITY, self._pem)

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


def _host(text: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(text))
    except ValueError:
        if not re.fullmatch(r"[A-Za-z0-9.-]{1,253}", text):
            raise InputError(
                f"--host {quoted(text)} is neither an address nor a host name"
            ) from None
        return x509.DNSName(text)


def _load(key: Path, certificate: Path) -> tuple[ec.EllipticCurvePrivateKey, x509.Certificate]:
    try:
        private = serialization.load_pem_private_key(key.read_bytes(), None)
        public = x509.load_pem_x509_certificate(certificate.read_bytes())
    except (ValueError, TypeError):
        raise InputError(f"{key.parent}: {certificate.name} or {key.name} is not valid") from None
    if (
        not isinstance(private, ec.EllipticCurvePrivateKey)
        or private.public_key() != public.public_key()
    ):
        raise InputError(f"{key} is not the elliptic-curve key of {certificate}")
    return private, public


def _new_key(path: Path) -> ec.EllipticCurvePrivateKey:
    key, form = ec.generate_private_key(ec.SECP256R1()), serialization.PrivateFormat.PKCS8
    _write_private(path, key.private_bytes(_PEM, form, serialization.NoEncryption()))
    return key


def _write_private(path: Path, content: bytes) -> None:
    """It never overwrites."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(content)


def _replace(path: Path, content: bytes) -> None:
    """In one step, since a running service may be reading it."""
    (draft := path.with_name(f".{path.name}.new")).write_bytes(content)
    draft.chmod(0o644)
    draft.replace(path)
