"""The period in which a certificate is valid.

The agent has no X.509 library, so this module reads the two dates from the DER encoding itself.
"""

import ssl
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

RENEWAL_NOTICE = timedelta(days=30)
_END = b"-----END CERTIFICATE-----"
_VERSION_TAG = 0xA0
_SHORT_TIME_BYTES = 13


@dataclass(frozen=True)
class Validity:
    """The first and the last moment at which a certificate is valid."""

    start: datetime
    end: datetime

    @classmethod
    def of(cls, pem: bytes) -> "Validity":
        """Return the validity of the first certificate in a PEM file. Raises ValueError."""
        first = pem[pem.index(b"-----BEGIN CERTIFICATE") : pem.index(_END) + len(_END)]
        try:
            certificate = _elements(ssl.PEM_cert_to_DER_cert(first.decode()))[0][1]
            fields = [
                v for tag, v in _elements(_elements(certificate)[0][1]) if tag != _VERSION_TAG
            ]
            return cls(*(_time(value) for _, value in _elements(fields[3])))  # RFC 5280, 4.1
        except (IndexError, TypeError):
            raise ValueError("not an X.509 certificate") from None

    def is_due(self, now: datetime) -> bool:
        """Whether to renew: in the last 30 days, or in the last third of a shorter life."""
        return self.end - now < min(RENEWAL_NOTICE, (self.end - self.start) / 3)

    def fault(self, now: datetime) -> str | None:
        """Return why the certificate is not valid now, or None if it is valid."""
        if now < self.start:
            return f"is not valid until {self.start:%Y-%m-%d %H:%M} UTC: check this machine's clock"
        if now > self.end:
            return f"expired on {self.end:%Y-%m-%d %H:%M} UTC: `forecache certs` renews it"
        return None

    def warning(self, now: datetime) -> str | None:
        """Return a warning if the certificate is not valid or is due for renewal, or else None."""
        soon = f"expires on {self.end:%Y-%m-%d %H:%M} UTC: `forecache certs` renews it"
        return self.fault(now) or (soon if self.is_due(now) else None)


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    """Return the tag and the content of each DER element in the bytes."""
    found = []
    at = 0
    while at < len(der):
        tag = der[at]
        length = der[at + 1]
        at = at + 2
        if length & 0x80:
            length_bytes = length - 0x80
            length = int.from_bytes(der[at : at + length_bytes])
            at += length_bytes
        found.append((tag, der[at : at + length]))
        at += length
    return found


def _time(text: bytes) -> datetime:
    """Parse an X.509 time, whose year has two digits or four (RFC 5280, section 4.1.2.5)."""
    century = b"" if len(text) > _SHORT_TIME_BYTES else b"19" if text[:2] >= b"50" else b"20"
    return datetime.strptime((century + text).decode(), "%Y%m%d%H%M%SZ").replace(tzinfo=UTC)
