"""The controller's end and the agent's end of the protocol, under any mix of faults."""

from dataclasses import replace
from itertools import count

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from forecache.control.directives import LocalReaction, RouterState
from forecache.model import Reaction
from forecache.service.session import MAX_UNSENT, Session
from forecache_agent.directed.state import ControlledState
from forecache_agent.wire.packets import make_data, scan_data
from forecache_proto import names
from forecache_proto.v1 import control_pb2 as pb
from tests.support.bench import Bench
from tests.support.directed import NoLinks

CAPACITY = 3
NAME = st.sampled_from([f"/{letter}" for letter in "abcdefg"])
STATES = st.builds(
    lambda pins, routes, share: RouterState(
        pins=dict.fromkeys(pins, 0),
        routes=dict.fromkeys(routes, (("peer", 0.5),)),
        reaction=LocalReaction(Reaction("lce", "slru" if share else "lru", share)),
    ),
    st.sets(NAME, max_size=CAPACITY + 1),  # The agent rejects the largest.
    st.sets(NAME, max_size=2),
    st.sampled_from([0.0, 1.0]),
)


class Fills:
    def __init__(self, store):
        self.store, self.due = store, set()

    def fill(self, objects):
        self.due |= {each.name for each in objects if not self.store.pin_in_place(each.name)}

    def limit(self, mbps):
        pass

    def cancel(self, keys):
        self.due -= set(keys)


class Protocol(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.numbers, self.outbox, self.wanted, self.history = count(1), None, RouterState(), []
        self.restart_controller()
        self.restart_agent()

    @rule()
    def restart_controller(self):
        self.session, self.outbox, self.down, self.up = (
            Session("r", next(self.numbers)),
            None,
            [],
            [],
        )
        self.session.sync.wanted = self.wanted

    @rule()
    def restart_agent(self):
        self.disconnect()
        self.router, self.boot_id = Bench().forwarder(cache=CAPACITY), next(self.numbers)
        self.fills, self.history = Fills(self.router.store), []
        self.agent = ControlledState(self.router, self.fills, NoLinks())

    @rule()
    def disconnect(self):
        self.session.close(self.outbox)
        self.outbox, self.down, self.up = None, [], []

    @rule()
    def connect(self):
        self.down, self.up, self.history = [], [], []
        hello = pb.Hello(boot_id=self.boot_id, epoch=self.agent.epoch, version=self.agent.version)
        self.outbox = self.session.open(hello)
        self.session.flush()

    @rule(state=STATES, release=st.booleans())
    def plan(self, state, release):
        self.wanted = self.session.sync.wanted = state
        self.session.sync.release = release
        self.session.flush()

    @rule()
    def poll(self):
        self.session.poll(1)

    def sent(self):
        while self.outbox and not self.outbox.empty():
            self.down.append(self.outbox.get_nowait())
        return self.down

    def answer(self, message):
        if message.HasField("poll"):
            self.up.append(pb.AgentMessage(report=self.agent.report(1)))
        else:
            self.history.append(message)
            self.up.append(self.agent.apply(message.directive))

    @precondition(sent)
    @rule(place=st.integers(0, 3))
    def deliver_in_any_order(self, place):
        self.answer(self.down.pop(place % len(self.down)))

    @precondition(lambda self: self.history)
    @rule(place=st.integers(0, 9))
    def repeat_an_old_directive(self, place):
        self.answer(self.history[place % len(self.history)])

    @precondition(lambda self: self.up)
    @rule(place=st.integers(0, 3), twice=st.booleans())
    def reply_in_any_order(self, place, twice):
        self.session.receive(self.up[place := place % len(self.up)])
        if not twice:
            del self.up[place]

    @precondition(lambda self: self.fills.due)
    @rule(succeeds=st.booleans())
    def end_a_fill(self, succeeds):
        self.fills.due.remove(key := min(self.fills.due))
        if succeeds:
            self.router.store.pin([scan_data(make_data(key, b"x"))], 0)

    @rule(name=NAME)
    def data_passes(self, name):
        self.router.store.offer(scan_data(make_data(names.from_text(name), b"x")), 0)

    @invariant()
    def capacity_is_kept(self):
        store = self.router.store
        assert len(store.packets) == store.pinned_weight + store.reactive_weight <= CAPACITY
        assert len(self.agent.pins) <= CAPACITY

    def teardown(self):
        """Once the faults stop, the agent comes to run the plan."""
        wanted = replace(self.wanted, pins=dict(list(self.wanted.pins.items())[:CAPACITY]))
        if not self.outbox:
            self.connect()
        self.plan(wanted, release=True)
        for _ in range(2):
            for _ in range(100):
                if self.sent():
                    self.deliver_in_any_order(0)
                elif self.up:
                    self.reply_in_any_order(0, twice=False)
                elif self.fills.due:
                    self.end_a_fill(succeeds=True)
            self.router.counters.cache_lookups += 1
            self.poll()  # Fills that failed are tried again.
        store = self.router.store
        assert self.session.sync.settled
        assert {names.to_uri(key) for key in store.packets if store.is_pinned(key)} == set(
            wanted.pins
        )
        assert store.pinned_weight == len(wanted.pins)
        assert set(map(names.to_uri, self.router.routes.steering)) == set(wanted.routes)
        assert store.eviction.name == wanted.reaction.shared.eviction


TestProtocol = Protocol.TestCase
TestProtocol.settings = settings(max_examples=300, stateful_step_count=40)


def test_agent_that_never_reads_is_hung_up_on():
    session = Session("r", 1)
    outbox = session.open(pb.Hello())
    for sequence in range(1, 2 * MAX_UNSENT):
        session.poll(sequence)
        session.receive(pb.AgentMessage(report=pb.Report(sequence=sequence)))
        assert outbox.qsize() <= MAX_UNSENT
    assert not session.connected
