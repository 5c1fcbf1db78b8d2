"""The forwarder's view of a face: a function that sends a packet, and facts about the peer."""

from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, field
from enum import Enum, IntEnum, auto
from itertools import count

from forecache_agent.faces.budget import SteeringBudget
from forecache_agent.wire.link_protocol import Reassembler

MAX_FACES = 1000
"""The most faces on each listening socket, and the most that management commands may create."""
MAX_WRITE_BUFFER_BYTES = 4 << 20
"""Packets are dropped while a socket has this much waiting to be sent."""


class Kind(Enum):
    """What is at the other end of a face."""

    LOCAL = auto()  # a program on this machine, by Unix socket or loopback TCP
    REMOTE = auto()  # any other NDN program or forwarder
    LINK = auto()  # a neighbouring agent
    FILLER = auto()  # the part of this agent that fetches pinned objects


class Persistency(IntEnum):
    """How long a face lasts. The numbers are those of NFD's management protocol."""

    PERSISTENT = 0  # It stays until it is destroyed, or its connection fails.
    ON_DEMAND = 1  # The other end opened it.
    PERMANENT = 2  # A connection that fails is opened again.


@dataclass(slots=True)
class Traffic:
    """The packets that a face has received and sent, by type."""

    in_interests: int = 0
    in_data: int = 0
    in_nacks: int = 0
    out_interests: int = 0
    out_data: int = 0
    out_nacks: int = 0

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(*map(sum, zip(astuple(self), astuple(other), strict=True)))


@dataclass(slots=True, eq=False)
class Face:
    """A channel to one peer, which hides whether that is a socket or a part of this agent."""

    kind: Kind
    send: Callable[[bytes], None]
    # On a link, this sends the answer to a steered request, tagged for the switch's meter.
    send_steered: Callable[[bytes], None] | None = None
    close: Callable[[], None] | None = None
    id: int = 0  # assigned when the face is added to the forwarder
    remote_uri: str = "internal://"
    local_uri: str = "internal://"
    persistency: Persistency = Persistency.ON_DEMAND
    # The next four fields apply only to links.
    delay_us: int = 0  # the link's one-way delay
    is_silent: bool = False  # whether keepalives show that the link has failed
    budget: SteeringBudget | None = None  # None if the link has no meter
    steering_paused_until: float = 0.0  # set when the neighbour refuses a steered request
    sent_bytes: int = 0
    received_bytes: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    # The versioned names that this consumer has just discovered. The value says whether the
    # discovery was already counted as its request for the object.
    discoveries: dict[bytes, bool] = field(default_factory=dict)
    fragments: Reassembler = field(default_factory=Reassembler)
    # These repeat `kind`. They are read for every packet, and comparing Enum members is slow.
    is_local: bool = field(init=False)
    is_link: bool = field(init=False)
    is_filler: bool = field(init=False)

    def __post_init__(self) -> None:
        self.is_local = self.kind is Kind.LOCAL
        self.is_link = self.kind is Kind.LINK
        self.is_filler = self.kind is Kind.FILLER


class FaceTable:
    """The open faces by id, as management lists them. The filler's face is left out."""

    def __init__(self) -> None:
        self._faces: dict[int, Face] = {}
        self._ids = count(256)  # NFD keeps lower numbers for itself.
        self._traffic_of_closed = Traffic()

    def __iter__(self) -> Iterator[Face]:
        return iter(list(self._faces.values()))

    def get(self, face_id: int) -> Face | None:
        return self._faces.get(face_id)

    def add(self, face: Face) -> None:
        face.id = next(self._ids)
        if not face.is_filler:
            self._faces[face.id] = face

    def remove(self, face: Face) -> None:
        if self._faces.pop(face.id, None):
            self._traffic_of_closed += face.traffic

    def total_traffic(self) -> Traffic:
        """Return the packets counted on all faces, including those that have closed."""
        return sum((face.traffic for face in self), self._traffic_of_closed)
