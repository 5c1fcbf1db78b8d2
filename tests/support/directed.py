"""An agent's directed state on the bench, with a producer that answers at once."""

from forecache_agent.directed.filler import Filler
from forecache_agent.directed.state import ControlledState
from forecache_agent.faces.face import Face, Kind
from forecache_agent.wire.packets import scan_data, scan_interest
from tests.support.bench import Bench


class NoLinks:
    async def look_up(self, wiring):
        pass

    def prepare(self, wiring):
        return lambda: None

    def addresses(self):
        return {}

    def silent(self):
        return []

    def round_trips_ms(self):
        return {}

    def sent_bytes(self):
        return {}


class Directable(Bench):
    def __init__(self, cache=2, packets=()):
        super().__init__()
        self.router = self.forwarder(cache=cache)
        self.router.store.limit_reactive(0)
        self.packets, self.by_prefix, self.asked = list(packets), True, []
        self._origin = self.router.add_face(Face(Kind.LOCAL, self._produce))
        self.router.routes.register(b"", self._origin)
        self.filler = Filler(self.router, lifetime_ms=20)
        self.state = ControlledState(self.router, self.filler, NoLinks())

    def _produce(self, wire):
        self.asked.append(asked := scan_interest(wire))
        if packet := self.answer(asked):
            self.router.receive(self._origin, packet)

    def answer(self, asked):
        for packet in self.packets:
            name = scan_data(packet).name.wire
            by_prefix = self.by_prefix and asked.can_be_prefix and name.startswith(asked.name.wire)
            if by_prefix or name == asked.name.wire:
                return packet
        return None
