"""A face, as the forwarder sees it: somewhere to send packets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from forecache_agent.link import Reassembler

MAX_FACES = 1000
"""For each socket that the agent listens on."""
MAX_WRITE_BUFFER_BYTES = 4 << 20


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
    # Versions that a consumer has just found, each with whether that counted as its request.
    discoveries: dict[bytes, bool] = field(default_factory=dict)
    fragments: Reassembler = field(default_factory=Reassembler)
    # Every packet asks these, and comparing an Enum's members is slow.
    is_local: bool = field(init=False)
    is_link: bool = field(init=False)
    is_filler: bool = field(init=False)

    def __post_init__(self) -> None:
        self.is_local, self.is_link = self.kind is Kind.LOCAL, self.kind is Kind.LINK
        self.is_filler = self.kind is Kind.FILLER
