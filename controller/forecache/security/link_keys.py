"""The keys with which neighbouring agents authenticate their packets."""

import hmac
import json


class LinkKeys:
    """Derives each link's key from the controller's private key, so a restart changes none."""

    def __init__(self, private_key: bytes) -> None:
        self._secret = hmac.digest(private_key, b"forecache link keys", "sha256")

    def between(self, a: str, b: str) -> bytes:
        """Return the key of the link between two nodes, in either order."""
        return hmac.digest(self._secret, json.dumps(sorted((a, b))).encode(), "sha256")
