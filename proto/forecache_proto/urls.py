"""Conversions between HTTP URLs and NDN names, and the parsing of an origin's URL."""

import re
from dataclasses import dataclass
from urllib.parse import quote_from_bytes, unquote_to_bytes

from forecache_proto import names, tlv

_VERBATIM = 32_769
"""The TLV type of a component whose escapes are unusual, and so are kept as they were written.

The number is from the range that NDN leaves to applications.
"""
_NEEDS_NO_ESCAPE = b"!$&'()*+,;=:@?"
_NOTHING_TO_ESCAPE = re.compile(rb"[\w.~%s-]*" % re.escape(_NEEDS_NO_ESCAPE))
_TARGET = re.compile(rb"/[!-~\x80-\xff]*")
_ORIGIN = re.compile(
    r"(?P<scheme>https?)://(?P<host>[a-z0-9_][a-z0-9._-]{0,252}|\[[0-9a-f:.]{2,45}\])"
    r"(?::(?P<port>[0-9]{1,5}))?(?P<path>/[\w.~%/+,=@:-]{0,1000})?",
    re.IGNORECASE | re.ASCII,
)


def name_of(url: bytes) -> bytes:
    """Return the NDN name for a request's path and query. No two URLs get the same name.

    A URL that escapes only what must be escaped gets the same name as `names.from_text` gives it.
    """
    return b"".join(map(_component, url[1:].split(b"/"))) if url != b"/" else b""


def _component(part: bytes) -> bytes:
    if _NOTHING_TO_ESCAPE.fullmatch(part):
        return tlv.element(names.GENERIC, part)
    plain = unquote_to_bytes(part)
    is_usual = _escaped(plain) == part
    return tlv.element(names.GENERIC, plain) if is_usual else tlv.element(_VERBATIM, part)


def _escaped(plain: bytes) -> bytes:
    return quote_from_bytes(plain, _NEEDS_NO_ESCAPE).encode()


def url_of(name: bytes) -> bytes:
    """Return the path and query that a name stands for. This is the reverse of `name_of`.

    Raises ValueError for a name that no request line could hold.
    """
    parts = (value if kind == _VERBATIM else _escaped(value) for kind, value in tlv.elements(name))
    if not is_url(url := b"/" + b"/".join(parts)):
        raise ValueError(f"{names.to_uri(name)[:80]} stands for no URL")
    return url


def is_url(text: bytes) -> bool:
    """Whether the text can be the path and query of an HTTP request line."""
    return bool(_TARGET.fullmatch(text))


@dataclass(frozen=True)
class OriginUrl:
    """The parts of the URL at which an HTTP origin serves its content."""

    scheme: str
    host: str  # An IPv6 address is in brackets.
    port: int
    path: str
    """The path that replaces the origin's prefix in requests, or "" to keep the prefix.

    With the prefix `/videos`, the URL `http://h/media` turns `/videos/a` into `/media/a`. The URL
    `http://h/` turns it into `/a`, and `http://h` leaves it as it is.
    """

    @classmethod
    def parse(cls, text: str) -> "OriginUrl":
        if not (found := _ORIGIN.fullmatch(text)) or not 0 < int(found["port"] or 1) < 1 << 16:
            raise ValueError(
                f"{text[:80]!r} is not an origin's url: write http:// or https://, a host, and "
                "perhaps a port and a plain path"
            )
        scheme = found["scheme"].lower()
        path = found["path"]
        port = int(found["port"] or _usual_port(scheme))
        return cls(scheme, found["host"].lower(), port, path.rstrip("/") + "/" if path else "")

    @property
    def authority(self) -> str:
        """The host and port as a Host header gives them, without a default port."""
        return self.host if self.port == _usual_port(self.scheme) else f"{self.host}:{self.port}"


def _usual_port(scheme: str) -> int:
    return 443 if scheme == "https" else 80
