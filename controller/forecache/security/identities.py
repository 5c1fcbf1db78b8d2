"""Reading who holds a certificate, and who issued it.

An identity is a `forecache://` URI among the certificate's subject alternative names.
"""

import contextlib
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import InvalidSignature

CONTROLLER = "forecache://controller"
OPERATOR = "forecache://operator"
SWITCHES = "forecache://switches"
"""An identity that all switches may share, in place of one certificate for each node."""


def identity(node: str) -> str:
    """Return the identity of a node. Its agent must have it, and its switch may have it."""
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
    """Return the identities in a certificate, which is in PEM or DER."""
    loaded = _load(certificate)
    names = (e.value for e in loaded.extensions if isinstance(e.value, x509.SubjectAlternativeName))
    return {
        uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)
    }
