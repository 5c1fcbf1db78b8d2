"""A face, as the forwarder sees it: somewhere to send packets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from forecache_agent.link import Reassembler


class Kind(Enum):
    LOCAL = auto()  # a program on this machine, by Unix socket or loopback TCP
    REMOTE = auto()  # any other NDN speaker
    LINK = auto()  # a neighbouring agent
    FILLER = auto()  # this agent's own fills


@dataclass(slots=True, eq=False)
class Face:
    kind: Kind
    send: Callable[[bytes], None]
    send_steered: Callable[[bytes], None] | None = None  # on a link: it also marks the packet
    id: int = 0  # set when the forwarder takes the face
    delay_us: int = 0  # one way, on a link
    sent_bytes: int = 0  # on a link
    # The object that this consumer last asked for by prefix. Its segment 0 is the same request.
    discovered: bytes | None = None
    fragments: Reassembler = field(default_factory=Reassembler)
