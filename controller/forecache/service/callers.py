"""Who is at the other end of a gRPC call."""

from typing import Any
from urllib.parse import unquote

import grpc
from cryptography import x509

from forecache.errors import quoted
from forecache.security import identities
from forecache.service.certificates import ServerTls
from forecache_proto.channels import USER_KEY

Context = grpc.aio.ServicerContext[Any, Any]

REVOKED = "its certificate is from a CA that has been replaced"


def certificates(context: Context) -> list[bytes]:
    """Return the certificates that the caller presented, in PEM form."""
    return list(context.auth_context().get("x509_pem_cert", ()))


def proven_identities(context: Context) -> set[str]:
    """Return the identities that the caller's certificates prove."""
    return {name for each in certificates(context) for name in identities.identities(each)}


def is_operator(context: Context) -> bool:
    """Whether the caller has the operator's certificate, or that of an operator with a name."""
    return any(
        f"{each}/".startswith(f"{identities.OPERATOR}/") for each in proven_identities(context)
    )


def is_revoked(tls: ServerTls | None, context: Context) -> bool:
    """Whether the caller's connection was opened under a CA that has since been replaced."""
    return bool(tls and any(map(tls.is_revoked, certificates(context))))


def describe(context: Context) -> str:
    """Return the caller's certificate, address and login name, for the log.

    Only the certificate is proven. The login name is whatever the client says.
    """
    who = "a caller without TLS"
    for pem in certificates(context):
        certificate = x509.load_pem_x509_certificate(pem)
        holder = (
            ", ".join(sorted(identities.identities(pem))) or certificate.subject.rfc4514_string()
        )
        who = f"{quoted(holder)} (certificate {certificate.serial_number:x})"
    address = unquote(context.peer())
    text = f"{who} at {'a Unix socket' if address.startswith('unix:') else address}"
    for key, user in context.invocation_metadata() or ():
        if key == USER_KEY:
            return f"{text}, who says they are {quoted(unquote(str(user)))}"
    return text
