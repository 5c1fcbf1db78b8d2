"""The certificate authority (CA) behind `forecache certs`."""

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
_AUTHORITY_KEY = "ca.key"
_AUTHORITY_DAYS = 3650
_PEM = serialization.Encoding.PEM


def folder_name(node: str) -> str:
    """Return a safe folder name for a node, whatever characters the node's name has."""
    name = quote(node, safe="")
    if not name.strip("."):  # "." and ".." cannot name a folder.
        name = name.replace(".", "%2E")
    return (
        name
        if len(name) <= 200
        else f"{name[:150]}-{hashlib.sha256(node.encode()).hexdigest()[:32]}"
    )


class Issuance(StrEnum):
    """What `Authority.issue` did about one holder's certificate."""

    MADE = "made"
    RENEWED = "renewed"
    KEPT = "kept"


Outcome = Issuance  # its name in earlier releases


class Authority:
    """The CA that is kept in a folder. One is created if the folder has none.

    A renewal keeps the private key, so only certificates, which are public, are ever replaced.
    """

    def __init__(self, folder: Path) -> None:
        certificate = folder / AUTHORITY
        key = folder / _AUTHORITY_KEY
        if not certificate.exists() and not key.exists():
            self._key = _new_key(key)
            self._name = _name("Forecache CA")
            _replace(certificate, self._own_certificate())
        self._pem = certificate.read_bytes()
        self._key, own = _load(key, certificate)
        self._name = own.subject
        if Validity.of(self._pem).is_due(datetime.now(UTC)):
            # The key stays the same, so the certificates that it has signed stay valid.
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
    ) -> Issuance:
        """Write a holder's key, its certificate and the CA's certificate into a folder.

        `holder` is an identity from `identities`. `hosts` are the names by which browsers reach the
        controller, and other holders ignore them. An existing certificate is kept, unless it is due
        for renewal, lacks one of those names, is from another CA, or `renew` is set.
        """
        names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(holder)]
        if holder == CONTROLLER:
            names += map(_host, [CONTROLLER_NAME, *hosts])
        if (folder / KEY).exists() and (folder / CERTIFICATE).exists():
            key, old = _load(folder / KEY, folder / CERTIFICATE)
            had = old.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            trusted = (folder / AUTHORITY).read_bytes() if (folder / AUTHORITY).exists() else b""
            is_due = Validity.of(old.public_bytes(_PEM)).is_due(datetime.now(UTC))
            if set(names) <= set(had) and trusted == self._pem and not (renew or is_due):
                return Issuance.KEPT
            names = list(dict.fromkeys([*names, *had]))
            outcome = Issuance.RENEWED
        else:
            folder.mkdir(parents=True, exist_ok=True)
            key = _new_key(folder / KEY)
            outcome = Issuance.MADE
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
        # systemd hands a service its key at the start. The service reads renewed certificates
        # from this folder itself, so it must be able to enter it. The key's file stays private.
        folder.chmod(0o755)
        return outcome

    def share_token(self, controller: Path, monitoring: Path) -> None:
        """Create the controller's HTTP token, and give Prometheus it and the CA's certificate."""
        monitoring.mkdir(exist_ok=True)
        if not (controller / TOKEN).exists():
            _write_private(controller / TOKEN, secrets.token_urlsafe(32).encode())
        if not (monitoring / TOKEN).exists():
            _write_private(monitoring / TOKEN, (controller / TOKEN).read_bytes())
        _replace(monitoring / AUTHORITY, self._pem)

    def _builder(
        self, subject: x509.Name, key: ec.EllipticCurvePrivateKey, days: int
    ) -> x509.CertificateBuilder:
        now = datetime.now(UTC)
        public = key.public_key()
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
    key = ec.generate_private_key(ec.SECP256R1())
    form = serialization.PrivateFormat.PKCS8
    _write_private(path, key.private_bytes(_PEM, form, serialization.NoEncryption()))
    return key


def _write_private(path: Path, content: bytes) -> None:
    """Create a file that only its owner can read. Raises FileExistsError if it exists."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(content)


def _replace(path: Path, content: bytes) -> None:
    """Replace a public file atomically, since a running service may be reading it."""
    (draft := path.with_name(f".{path.name}.new")).write_bytes(content)
    draft.chmod(0o644)
    draft.replace(path)
