"""Authentication of the datagrams between two agents, with a key that the controller gives both.

Each datagram ends with the sender's time and a keyed BLAKE2b digest. The time limits replays. Each
direction derives its own key, so a datagram cannot be reflected back to its sender.
"""

import hmac
import struct
from hashlib import blake2b

_TIME = struct.Struct(">Q")  # milliseconds
_DIGEST_BYTES = 16
OVERHEAD_BYTES = _TIME.size + _DIGEST_BYTES
REPLAY_WINDOW_MS = 2000
"""A datagram is refused if it was sent this long before the latest one."""


class Authenticator:
    """Signs and verifies the datagrams of one link. `here` and `there` are its nodes' names."""

    def __init__(self, key: bytes, here: str, there: str) -> None:
        self.key = key
        self._outgoing, self._incoming = (
            blake2b(key=hmac.digest(key, sender.encode(), "sha256"), digest_size=_DIGEST_BYTES)
            for sender in (here, there)
        )
        self._latest_ms = 0

    def sign(self, datagram: bytes, now_s: float) -> bytes:
        timed = datagram + _TIME.pack(int(now_s * 1000))
        digest = self._outgoing.copy()
        digest.update(timed)
        return timed + digest.digest()

    def verify(self, signed: bytes) -> bytes | None:
        """Return a datagram without its signature, or None if it is forged or too old."""
        digest = self._incoming.copy()
        digest.update(signed[:-_DIGEST_BYTES])
        if not hmac.compare_digest(digest.digest(), signed[-_DIGEST_BYTES:]):
            return None
        (sent_ms,) = _TIME.unpack_from(signed, len(signed) - OVERHEAD_BYTES)
        if sent_ms + REPLAY_WINDOW_MS < self._latest_ms:
            return None
        self._latest_ms = max(sent_ms, self._latest_ms)
        return signed[:-OVERHEAD_BYTES]

    def forget_time(self) -> None:
        """Accept any time again, since a silent neighbour may return with a different clock."""
        self._latest_ms = 0
