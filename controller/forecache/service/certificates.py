"""The controller's side of TLS: it follows renewed certificates, and warns before they expire."""

import asyncio
import logging
import ssl
from datetime import UTC, datetime
from typing import Any

import grpc

from forecache.errors import quoted
from forecache.security.identities import is_issued_by
from forecache.service.fleet import Fleet
from forecache_proto.tls import Credentials
from forecache_runtime.renewal import CHECK_INTERVAL_S, DailyWarnings, Renewing

log = logging.getLogger("forecache.controller")


class ServerTls(Renewing):
    """The controller's credentials, which are reloaded when their files change."""

    def __init__(self, credentials: Credentials) -> None:
        super().__init__(credentials)
        self._authorities_seen = {credentials.authority}
        self.watchers.append(lambda: self._authorities_seen.add(self.current.authority))

    def is_revoked(self, certificate: bytes) -> bool:
        """Whether a certificate is from a CA that we once trusted and no longer do.

        TLS checks a certificate only when a connection opens, and connections can last for months.
        """
        replaced = self._authorities_seen - {self.current.authority}
        was_trusted = any(is_issued_by(certificate, authority) for authority in replaced)
        return was_trusted and not is_issued_by(certificate, self.current.authority)

    def for_grpc(self) -> grpc.ServerCredentials:
        """Return gRPC credentials that serve each new connection with the newest certificate."""
        served = self.current

        def if_renewed() -> grpc.ServerCertificateConfiguration | None:
            nonlocal served
            before = served
            served = self.current
            return None if before is served else _configuration(served)

        fetch: Any = if_renewed  # The stubs leave out that None means no change.
        return grpc.dynamic_ssl_server_credentials(_configuration(served), fetch, True)

    def for_https(self) -> ssl.SSLContext:
        """Return a context that follows renewals, for a server that verifies no clients.

        Reloading a context adds the new CA and keeps the old one. That is harmless only because
        this server checks no client's certificate.
        """
        context = self.current.server_context(verifies_clients=False)

        def reload() -> None:
            self.current.load_into(context)

        self.watchers.append(reload)
        return context


def _configuration(credentials: Credentials) -> grpc.ServerCertificateConfiguration:
    pair = credentials.key, credentials.certificate
    return grpc.ssl_server_certificate_configuration([pair], credentials.authority)


def drop_revoked(tls: ServerTls, fleet: Fleet) -> None:
    """Disconnect the agents and switches whose certificates are from a CA that was replaced."""
    for session in fleet.sessions.values():
        if session.outbox and session.certificate and tls.is_revoked(session.certificate):
            fleet.dismiss(session, session.outbox, "its CA has been replaced")
    for bridge in fleet.switches.bridges.values() if fleet.switches else ():
        if (switch := bridge.switch) and switch.certificate and tls.is_revoked(switch.certificate):
            log.warning("dropped the switch of %r: its CA has been replaced", bridge.node)
            switch.close()


async def watch_agents(fleet: Fleet) -> None:
    """Warn once a day of each agent whose certificate will soon expire, until cancelled.

    The certificate that is checked is the one that the agent last connected with.
    """
    warnings = DailyWarnings()
    while True:
        now = datetime.now(UTC)
        for session in fleet.sessions.values():
            if session.validity and (warning := session.validity.warning(now)):
                warnings.say(f"the certificate of {quoted(session.node)} {warning}", now)
        await asyncio.sleep(CHECK_INTERVAL_S)
