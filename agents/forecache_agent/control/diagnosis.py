"""Why TLS to the controller fails. gRPC says only that the socket was closed."""

import asyncio
import ssl
from datetime import UTC, datetime

from forecache_proto.addresses import Address
from forecache_proto.tls import CONTROLLER_NAME, Credentials

_TIMEOUT_S = 3


async def why_refused(controller: Address, credentials: Credentials) -> str | None:
    """From our own files, or else from a handshake of our own. None if neither shows a fault."""
    for file, validity in credentials.validities().items():
        if fault := validity.fault(datetime.now(UTC)):
            return f"{file} {fault}"
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            is_heard = await _shake_hands(controller, credentials)
    except ssl.SSLCertVerificationError as error:
        return f"the controller's certificate is refused: {error.verify_message}"
    except ssl.SSLError as error:
        return f"TLS failed ({error.reason}): does the controller have --tls, from the same CA?"
    except OSError:
        return None
    return (
        None
        if is_heard
        else f"it refuses the certificate in {credentials.folder}: is that from its CA?"
    )


async def _shake_hands(controller: Address, credentials: Credentials) -> bool:
    """Whether it then speaks first, as an HTTP/2 server does."""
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
