"""Who a certificate says that its holder is."""

from urllib.parse import quote

from cryptography import x509

CONTROLLER, OPERATOR, SWITCHES = (
    f"forecache://{r}" for r in ("controller", "operator", "switches")
)


def identity(node: str) -> str:
    return f"forecache://node/{quote(node, safe='')}"


def identities(certificate: bytes) -> set[str]:
    """Who a certificate, in PEM or DER, says that its holder is."""
    pem = certificate.startswith(b"-----")
    loaded = (x509.load_pem_x509_certificate if pem else x509.load_der_x509_certificate)(
        certificate
    )
    names = (e.value for e in loaded.extensions if isinstance(e.value, x509.SubjectAlternativeName))
    return {
        uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)
    }
