"""NDN names in their three forms: on the wire, as canonical URIs, and as users write them.

On the wire, a name is the value of its Name TLV, so a prefix of a name is a prefix of its bytes.
"""

import hashlib
from urllib.parse import quote_from_bytes, unquote_to_bytes

from forecache_proto import tlv

IMPLICIT_DIGEST = 1
PARAMETERS_DIGEST = 2
GENERIC = 8
SEGMENT = 50
VERSION = 54
KEYWORD = 32
METADATA = tlv.element(KEYWORD, b"metadata")
"""The component under which RDR, the Realtime Data Retrieval protocol, gives the latest version."""


def components(text: str) -> tuple[bytes, ...]:
    """Return the components of a name as users write it. Only slashes and %-escapes are special."""
    path = text.removeprefix("/")
    parts = path.encode().split(b"/") if path else []
    return tuple(map(unquote_to_bytes, parts) if "%" in path else parts)


def from_text(text: str) -> bytes:
    """Return the wire form of a name as users write it, for example in a trace.

    Every component is generic, so `v=1` is plain text and not a version.
    """
    return b"".join([tlv.element(GENERIC, part) for part in components(text)])


def to_uri(name: bytes) -> str:
    """Return the canonical URI of a name, from which `from_uri` gives the same bytes back."""
    parts = [
        quote_from_bytes(value, safe="")
        if kind == GENERIC and value
        else f"{kind}={quote_from_bytes(value, safe='')}"
        for kind, value in tlv.elements(name)
    ]
    return "/" + "/".join(parts)


def for_people(uri: str) -> str:
    """Return a URI for display, with a final version written as NDN's tools write it: `v=3`."""
    parent, _, last = uri.rpartition("/")
    if not last.startswith(f"{VERSION}="):
        return uri
    return f"{parent}/v={int.from_bytes(unquote_to_bytes(last.partition('=')[2]))}"


def from_uri(uri: str) -> bytes:
    """Return the wire form of a URI. A component with no type number is taken as generic."""
    if "=" not in uri and "//" not in uri and not uri.endswith("/"):
        return from_text(uri)
    wire = b""
    for part in filter(None, uri.split("/")):
        kind, mark, value = part.partition("=")
        typed = mark and kind.isascii() and kind.isdecimal() and len(kind) <= 5
        wire += tlv.element(
            int(kind) if typed else GENERIC, unquote_to_bytes(value if typed else part)
        )
    return wire


def segment(name: bytes, index: int) -> bytes:
    """Return the name of one segment of an object."""
    return name + tlv.element(SEGMENT, tlv.integer(index))


def prefixes(name: bytes) -> list[bytes]:
    """Return every prefix of a name, from the name itself down to the empty one."""
    starts = [at for _, at, _, _ in tlv.spans(name, 0, len(name))]
    return [name, *(name[:at] for at in reversed(starts))]


def digest(name: bytes) -> int:
    """Return a 63-bit hash of a name, which is the same in every process and on every machine."""
    return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest()) >> 1
