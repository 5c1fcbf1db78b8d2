"""Who a certificate says that its holder is, and who issued it."""

import contextlib
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import InvalidSignature

CONTROLLER, OPERATOR, SWITCHES = (
    f"forecache://{r}" for r in ("controller", "operator", "switches")
)


def identity(node: str) -> str:
    return f"forecache://node/{quote(node, safe='')}"


def _load(certificate: bytes) -> x509.Certificate:
    if certificate.startswith(b"-----"):
        return x509.load_pem_x509_certificate(certificate)
    return x509.load_der_x509_certificate(certificate)


def is_issued_by(certificate: bytes, authorities: bytes) -> bool:
    """Whether one of the CAs in a PEM file signed a certificate, which is in PEM or DER."""
    for authority in x509.load_pem_x509_certificates(authorities):
        with contextlib.suppress(ValueError, TypeError, InvalidSignature):
            _load(certificate).verify_directly_issued_by(authority)
            return True
    return False


def identities(certificate: bytes) -> set[str]:
    """Who a certificate, in PEM or DER, says that its holder is."""
    loaded = _load(certificate)
    names = (e.value for e in loaded.extensions if isinstance(e.value, x509.SubjectAlternativeName))
    return {
        uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)
    }
