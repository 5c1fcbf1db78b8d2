"""Finding out why a TLS connection to the controller fails, which gRPC does not say."""

import asyncio
import ssl
from datetime import UTC, datetime

from forecache_proto.addresses import Address
from forecache_proto.tls import CONTROLLER_NAME, Credentials

_TIMEOUT_S = 3


async def why_refused(controller: Address, credentials: Credentials) -> str | None:
    """Return the reason why TLS to the controller fails, or None if no fault is found.

    This first checks the dates of the agent's own certificates. It then tries a handshake with
    Python's ssl module, whose errors are more specific than gRPC's.
    """
    for file, validity in credentials.validities().items():
        if fault := validity.fault(datetime.now(UTC)):
            return f"{file} {fault}"
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            is_accepted = await _shake_hands(controller, credentials)
    except ssl.SSLCertVerificationError as error:
        return f"the controller's certificate is refused: {error.verify_message}"
    except ssl.SSLError as error:
        return f"TLS failed ({error.reason}): does the controller have --tls, from the same CA?"
    except OSError:
        return None
    if is_accepted:
        return None
    return f"it refuses the certificate in {credentials.folder}: is that from its CA?"


async def _shake_hands(controller: Address, credentials: Credentials) -> bool:
    """Make a TLS connection, and return whether the controller accepts our certificate.

    An HTTP/2 server sends its settings first, so receiving any byte shows that it accepted.
    """
    context = credentials.load_into(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    context.set_alpn_protocols(["h2"])
    if controller.scheme == "unix":
        reader, writer = await asyncio.open_unix_connection(controller.host)
    else:
        reader, writer = await asyncio.open_connection(controller.host, controller.port)
    try:
        await writer.start_tls(context, server_hostname=CONTROLLER_NAME)
        return bool(await reader.read(1))
    except ConnectionResetError:
        return False
    finally:
        writer.transport.abort()
