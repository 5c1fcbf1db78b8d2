"""The controller's side of TLS: serving with whatever its folder holds now, and watching expiry."""

import asyncio
import ssl
from datetime import UTC, datetime
from typing import Any

import grpc

from forecache.errors import quoted
from forecache.service.fleet import Fleet
from forecache_proto.tls import Credentials
from forecache_runtime.renewal import CHECK_INTERVAL_S, DailyWarnings, Renewing


class ServerTls(Renewing):
    def for_grpc(self) -> grpc.ServerCredentials:
        served = self.current

        def if_renewed() -> grpc.ServerCertificateConfiguration | None:
            nonlocal served
            before, served = served, self.current
            return None if before is served else _configuration(served)

        fetch: Any = if_renewed  # The stubs leave out that None means no change.
        return grpc.dynamic_ssl_server_credentials(_configuration(served), fetch, True)

    def context(self, verifies_clients: bool) -> ssl.SSLContext:
        context = self.current.server_context(verifies_clients)

        def reload() -> None:
            self.current.load_into(context)

        self.watchers.append(reload)
        return context


def _configuration(credentials: Credentials) -> grpc.ServerCertificateConfiguration:
    pair = credentials.key, credentials.certificate
    return grpc.ssl_server_certificate_configuration([pair], credentials.authority)


async def watch_agents(fleet: Fleet) -> None:
    """Until cancelled. Each certificate is the one that the agent last called with."""
    warnings = DailyWarnings()
    while True:
        now = datetime.now(UTC)
        for session in fleet.sessions.values():
            if session.validity and (warning := session.validity.warning(now)):
                warnings.say(f"the certificate of {quoted(session.node)} {warning}", now)
        await asyncio.sleep(CHECK_INTERVAL_S)
