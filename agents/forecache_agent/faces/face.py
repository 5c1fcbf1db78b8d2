"""A face, as the forwarder sees it: somewhere to send packets."""

from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, field
from enum import Enum, IntEnum, auto
from itertools import count

from forecache_agent.faces.budget import SteeringBudget
from forecache_agent.wire.link_protocol import Reassembler

MAX_FACES = 1000
"""For each socket that the agent listens on, and for the faces that it makes on command."""
MAX_WRITE_BUFFER_BYTES = 4 << 20


class Kind(Enum):
    LOCAL = auto()  # a program on this machine, by Unix socket or loopback TCP
    REMOTE = auto()  # any other NDN speaker
    LINK = auto()  # a neighbouring agent
    FILLER = auto()  # this agent's own fills


class Persistency(IntEnum):
    """By NFD's numbers."""

    PERSISTENT = 0  # It stays until it is destroyed, or its connection fails.
    ON_DEMAND = 1  # The other end opened it.
    PERMANENT = 2  # A connection that fails is opened again.


@dataclass(slots=True)
class Traffic:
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
    kind: Kind
    send: Callable[[bytes], None]
    send_steered: Callable[[bytes], None] | None = None  # on a link: it also marks the packet
    close: Callable[[], None] | None = None
    id: int = 0  # set when the forwarder takes the face
    remote_uri: str = "internal://"
    local_uri: str = "internal://"
    persistency: Persistency = Persistency.ON_DEMAND
    delay_us: int = 0  # one way, on a link
    is_silent: bool = False  # on a link whose far end does not answer
    budget: SteeringBudget | None = None  # on a link with a meter
    steering_paused_until: float = 0.0  # on a link whose far end has run out of its budget
    sent_bytes: int = 0
    received_bytes: int = 0
    traffic: Traffic = field(default_factory=Traffic)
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


class FaceTable:
    """The faces that management shows, which are all but the filler's."""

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
        return sum((face.traffic for face in self), self._traffic_of_closed)
