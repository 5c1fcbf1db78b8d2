"""When a certificate holds. The agent has no X.509 library, so this reads just those two fields."""

import ssl
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

RENEWAL_NOTICE = timedelta(days=30)
_END = b"-----END CERTIFICATE-----"
_VERSION_TAG, _SHORT_TIME_BYTES = 0xA0, 13


@dataclass(frozen=True)
class Validity:
    start: datetime
    end: datetime

    @classmethod
    def of(cls, pem: bytes) -> "Validity":
        """Of the first certificate in a file. Raises ValueError."""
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
        """Whether to renew it: in its last 30 days, or the last third of a short life."""
        return self.end - now < min(RENEWAL_NOTICE, (self.end - self.start) / 3)

    def fault(self, now: datetime) -> str | None:
        if now < self.start:
            return f"is not valid until {self.start:%Y-%m-%d %H:%M} UTC: check this machine's clock"
        if now > self.end:
            return f"expired on {self.end:%Y-%m-%d %H:%M} UTC: `forecache certs` renews it"
        return None

    def warning(self, now: datetime) -> str | None:
        soon = f"expires on {self.end:%Y-%m-%d %H:%M} UTC: `forecache certs` renews it"
        return self.fault(now) or (soon if self.is_due(now) else None)


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    """The tag and the content of each."""
    found, at = [], 0
    while at < len(der):
        tag, length, at = der[at], der[at + 1], at + 2
        if length & 0x80:
            length, at = int.from_bytes(der[at : at + length - 0x80]), at + length - 0x80
        found.append((tag, der[at : (at := at + length)]))
    return found


def _time(text: bytes) -> datetime:
    century = b"" if len(text) > _SHORT_TIME_BYTES else b"19" if text[:2] >= b"50" else b"20"
    return datetime.strptime((century + text).decode(), "%Y%m%d%H%M%SZ").replace(tzinfo=UTC)
