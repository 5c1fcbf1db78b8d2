"""NFD's management protocol. python-ndn writes the commands and reads the replies."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ndn import encoding
from ndn.app_support import nfd_mgmt

from forecache_agent.faces.face import Kind
from forecache_agent.management.dispatcher import MAX_KEPT_DATASETS
from forecache_agent.wire.packets import scan_data
from forecache_proto import tlv
from tests.support.bench import Single, data, interest, wire_name

MULTICAST = "/localhost/nfd/strategy/multicast"
VERBS = ["rib/register", "rib/unregister", "rib/announce", "strategy-choice/set"]
VERBS += ["strategy-choice/unset", "faces/create", "faces/update", "faces/destroy", "cs/erase"]


@pytest.fixture
def net():
    return Single()


def reply_to(app, wire):
    app.send(wire)
    [packet] = app.packets()
    return nfd_mgmt.parse_response(encoding.parse_data(packet)[2])


def command(app, verb, scope="localhost", **fields):
    name = nfd_mgmt.make_command_v2(*verb.split("/"), **fields)
    return reply_to(app, interest([encoding.Component.from_str(scope), *name[1:]]))


def announce(app, packet):
    wire = encoding.make_interest("/localhost/nfd/rib/announce", encoding.InterestParam(), packet)
    return reply_to(app, bytes(wire))


def dataset(app, name, *more):
    app.send(
        interest([*encoding.Name.from_str(f"/localhost/nfd/{name}"), *more], can_be_prefix=True)
    )
    segments = [scan_data(app.packets()[0])]
    for index in range(1, segments[0].last_segment + 1):
        base = encoding.Name.from_bytes(tlv.element(7, segments[0].name.base))
        app.send(interest([*base, encoding.Component.from_segment(index)]))
        segments.append(scan_data(app.packets()[0]))
    return b"".join(segment.content() for segment in segments)


def is_routed_to(net, app, name):
    net.alice.send(interest(name))
    net.alice.frames()
    return bool(app.packets())


def test_prefix_is_registered_and_unregistered(net):
    reply = command(net.bob, "rib/register", name="/b")
    assert (reply["status_code"], reply["face_id"], reply["flags"]) == (200, net.bob.face.id, 1)
    assert is_routed_to(net, net.bob, "/b/1")
    command(net.bob, "rib/unregister", name="/b", origin=255)
    assert is_routed_to(net, net.bob, "/b/2")
    reply = command(net.bob, "rib/unregister", name="/b")
    assert not is_routed_to(net, net.bob, "/b/3")
    # ndn-cxx refuses a reply with any other field, and ndnpoke then waits for good.
    given = {field for field, value in reply.items() if value is not None}
    assert given == {"status_code", "status_text", "name", "face_id", "origin"}


def test_route_is_added_for_another_face_and_listed_with_the_time_it_has_left(net):
    fields = {"face_id": net.bob.face.id, "origin": 255, "cost": 7, "expiration_period": 5000}
    assert command(net.alice, "rib/register", name="/b", **fields)["expiration_period"] == 5000
    net.wait(2)
    [route] = nfd_mgmt.RibStatus.parse(dataset(net.alice, "rib/list")).entries[0].routes
    assert {field: getattr(route, field) for field in fields} == fields | {
        "expiration_period": 3000
    }
    [hop] = nfd_mgmt.FibStatus.parse(dataset(net.alice, "fib/list")).entries[0].next_hop_records
    assert (hop.face_id, hop.cost) == (net.bob.face.id, 7)


@pytest.mark.parametrize(
    ("validity", "lifetime_ms"),
    [
        (None, 60_000),
        (("20270101T000000", "20270115T080010"), 10_000),  # The bench starts at 08:00:00.
        (("20280101T000000", "20290101T000000"), 0),
    ],
)
def test_announcement_registers_its_prefix_while_it_is_valid(net, validity, lifetime_ms):
    content = tlv.element(109, tlv.integer(60_000))
    if validity:
        ends = (tlv.element(254 + n, time.encode()) for n, time in enumerate(validity))
        content += tlv.element(253, b"".join(ends))
    reply = announce(net.bob, data("/b/32=PA/v=1/seg=0", content, kind=5))
    assert (reply["origin"], reply["cost"], reply["expiration_period"]) == (129, 2048, lifetime_ms)
    net.router.routes.rib.expire(0)
    assert is_routed_to(net, net.bob, "/b/1") == bool(lifetime_ms)


def test_registration_under_an_origin_elsewhere_says_that_it_is_not_in_use(net, caplog):
    net.router.routes.plan({wire_name("/o"): None}, {}, unreachable=[wire_name("/o")])
    reply = command(net.bob, "rib/register", name="/o/mine")
    assert "not in use: the origin of /o" in reply["status_text"]
    assert "/o/mine" in caplog.text


def test_strategy_is_set_listed_and_unset(net):
    def listed():
        choices = nfd_mgmt.StrategyChoiceMsg.parse(dataset(net.bob, "strategy-choice/list"))
        return [encoding.Name.to_str(choice.strategy.name) for choice in choices.strategy_choices]

    command(net.bob, "strategy-choice/set", name="/s", strategy=MULTICAST)
    assert listed() == ["/localhost/nfd/strategy/best-route/v=5", f"{MULTICAST}/v=5"]
    command(net.bob, "strategy-choice/unset", name="/s")
    assert len(listed()) == 1


def test_counters_agree_between_the_datasets(net):
    for _ in range(3):
        net.cache("/p/a")
    net.router.remove_face(net.producer.face)
    net.alice.send(interest("/p/b"))
    general = nfd_mgmt.GeneralStatus.parse(dataset(net.bob, "status/general"))
    assert (general.n_in_interests, general.n_in_data, general.n_out_nacks) == (5, 1, 1)
    assert (general.n_satisfied_interests, general.n_unsatisfied_interests) == (3, 1)
    query = tlv.element(150, tlv.element(105, tlv.integer(net.alice.face.id)))
    found = dataset(net.bob, "faces/query", encoding.Component.from_bytes(query))
    [face] = nfd_mgmt.FaceStatusMsg.parse(found).face_status
    assert (face.n_in_interests, face.n_out_data, face.n_out_nacks) == (4, 3, 1)
    info = dict(tlv.elements(dict(tlv.elements(dataset(net.bob, "cs/info")))[128]))
    assert [tlv.read_integer(info[kind]) for kind in (131, 135, 129, 130)] == [10, 1, 2, 2]


def test_status_has_the_version_of_an_agent_that_was_installed_alone(net, monkeypatch):
    monkeypatch.setattr("importlib.metadata.version", {"forecache-agent": "7.1"}.__getitem__)
    general = nfd_mgmt.GeneralStatus.parse(dataset(net.bob, "status/general"))
    assert general.nfd_version == "Forecache 7.1"


def test_erase_takes_pinned_and_reactive_packets_up_to_its_count(net):
    net.router.store.pin([scan_data(data(f"/p/pin/seg={index}")) for index in range(2)], 0)
    net.cache("/p/a")
    net.cache("/p/z/keep")
    counts = [
        command(net.bob, "cs/erase", name=name, count=9)["count"] for name in ("/p/a", "/p/pi")
    ]
    assert counts == [1, 0]
    assert command(net.bob, "cs/erase", name="/p/pin", count=1)["count"] == 1
    assert not net.router.store.pin_in_place(wire_name("/p/pin"))  # so it is fetched again
    assert len(net.router.store.index) == 2


def test_long_dataset_comes_in_segments_of_one_version_until_it_is_forgotten(net):
    for number in range(400):
        net.router.routes.register(wire_name(f"/many/{number}"), net.bob.face)
    assert len(nfd_mgmt.RibStatus.parse(dataset(net.bob, "rib/list")).entries) == 401
    net.bob.send(interest("/localhost/nfd/rib/list", can_be_prefix=True))
    first = encoding.parse_data(net.bob.packets()[0])[0]
    for _ in range(MAX_KEPT_DATASETS):
        dataset(net.bob, "cs/info")
    net.bob.send(interest(first))
    assert scan_data(net.bob.packets()[0]).is_nack


@pytest.mark.parametrize(
    ("verb", "fields", "code"),
    [
        ("rib/register", {"cost": 1}, 400),
        ("rib/register", {"name": "/b", "face_id": 9999}, 410),
        ("rib/register", {"name": "/b" * 33}, 414),
        ("rib/register", {"name": "/" + "b" * 5000}, 414),
        ("rib/announce", {"name": "/b"}, 400),
        ("rib/nonsense", {"name": "/b"}, 501),
        ("rib/list", {"name": "/b"}, 400),
        ("strategy-choice/set", {"name": "/b", "strategy": "/localhost/nfd/strategy/asf"}, 404),
        ("strategy-choice/set", {"name": "/b"}, 400),
        ("strategy-choice/unset", {"name": "/"}, 400),
        ("faces/create", {"uri": "udp4://name.example:6363"}, 400),
        ("faces/create", {"uri": "ether://[01:00:5e:00:17:aa]"}, 406),
        ("faces/update", {"face_id": 9999}, 404),
        ("faces/update", {"flags": 1, "mask": 1}, 409),
        ("faces/update", {"face_persistency": 2}, 409),
        ("faces/destroy", {"face_id": 0}, 400),
        ("cs/erase", {"name": "/p", "count": 0}, 400),
    ],
)
def test_refusal_has_its_code_and_changes_nothing(net, verb, fields, code):
    assert command(net.bob, verb, **fields)["status_code"] == code
    assert (list(net.router.routes.rib.entries), net.router.routes.multicast) == (
        [wire_name("/p")],
        {},
    )


@pytest.mark.parametrize("kind", [Kind.REMOTE, Kind.LINK])
def test_commands_stay_local(net, kind):
    remote = net.app(kind=kind)
    assert command(remote, "rib/register", scope="localhop", name="/b")["status_code"] == 403
    remote.send(interest(nfd_mgmt.make_command_v2("rib", "register", name="/b")))
    remote.send(interest("/localhost/nfd/faces/list", can_be_prefix=True))
    assert remote.frames() == []
    assert not is_routed_to(net, remote, "/b/1")


def test_link_between_agents_cannot_be_destroyed(net):
    link = net.app(kind=Kind.LINK)
    assert command(net.bob, "faces/destroy", face_id=link.face.id)["status_code"] == 403


FIELDS = st.tuples(st.sampled_from([7, *range(104, 115), *range(129, 138)]), st.binary(max_size=9))


@given(st.sampled_from(VERBS), st.lists(FIELDS, max_size=4), st.integers(0, 3))
def test_every_command_gets_a_reply_however_malformed(verb, fields, cut):
    parameters = tlv.element(104, b"".join(tlv.element(*field) for field in fields))
    parameters = parameters[: len(parameters) - cut]
    name = [*encoding.Name.from_str(f"/localhost/nfd/{verb}"), tlv.element(8, parameters)]
    wire = encoding.make_interest(name, encoding.InterestParam(), tlv.element(6, parameters))
    app = Single().bob
    app.send(bytes(wire))
    response = dict(tlv.elements(scan_data(app.packets()[0]).content()))[101]
    code = tlv.read_integer(dict(tlv.elements(response))[102])
    assert code == 400 if cut else code < 500
