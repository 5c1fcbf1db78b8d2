"""Which version of a name is planned, and what its pin says."""

from functools import partial

import pytest

from forecache import strategies
from forecache.control import codec
from forecache.control.directives import Sync
from forecache.control.fetches import ONE_PACKET, Counts, Detail, Fetch
from forecache.forecast import ForecastParameters, Learned
from forecache.service.planning import Planning
from forecache.service.state_file import StateFile
from forecache_proto.v1 import control_pb2 as pb
from tests.support.networks import network, origin, router, user

V1, V2, V3 = (f"/54=%0{number}" for number in (1, 2, 3))
PLANNED = ["greedy-caching", "cp-dynamic", "certified"]


class Line:
    """A user, a router and two origins, with the controller's planning and no sockets."""

    def __init__(self, strategy="greedy-caching", cache=1, file=None):
        nodes = [user("u"), router("r", cache), origin("o", "/o"), origin("m", "/mirror")]
        self.net = network(nodes, ("u", "r", 1), ("r", "o", 20), ("r", "m", 30))
        self.planning = Planning(self.net, partial(strategies.create, strategy), file)

    def close(self, *rows, described=True):
        """Each row is a name, its requests, and a Detail or None. Returns what is pinned."""
        details = {index: row[2] for index, row in enumerate(rows) if row[2]}
        columns = [row[0] for row in rows], [row[1] for row in rows], [3000] * len(rows)
        report = Counts("u", *columns, details=details if described else None)
        outcome = self.planning.plan(self.net, 2, 60, ([report], 10))
        assert outcome.error is None
        self.state = outcome.states["r"]
        return {name + self.state.fetches.get(name, ONE_PACKET).version for name in self.state.pins}


def file(version, requests, discovered=False, name="/o/f", **fields):
    fields = {"last_segment": 2, "final": True} | fields
    return name, requests, Detail(Fetch(version, **fields), discovered)


@pytest.mark.parametrize("strategy", PLANNED)
@pytest.mark.parametrize("discovered", [True, False])
def test_republished_file_keeps_its_place_against_a_rival(strategy, discovered):
    line, rival = Line(strategy), file(V1, 6, name="/o/rival")
    for _ in range(8):
        assert line.close(file(V1, 10, discovered), rival) == {"/o/f" + V1}
    straddling = line.close(file(V1, 7, discovered), file(V2, 3, discovered), rival)
    assert straddling == {"/o/f" + (V2 if discovered else V1)}
    assert line.close(file(V2, 10, discovered), rival) == {"/o/f" + V2}


def test_version_that_becomes_the_main_one_is_not_pinned_twice():
    line = Line(cache=2)
    line.close(file(V1, 50), file(V2, 40), ("/o/other", 1, None))
    assert line.close(file(V2, 90), ("/o/other", 1, None)) == {"/o/f" + V2, "/o/other"}


def test_several_versions_are_pinned_and_each_takes_a_place():
    line = Line(cache=2)
    for first, second in ((10, 9), (9, 10), (10, 9)):
        pinned = line.close(file(V1, first), file(V2, second), file(V3, 1))
        assert pinned == {"/o/f" + V1, "/o/f" + V2}


def test_stray_requests_do_not_move_the_pin_but_a_rollback_does():
    line = Line()
    line.close(file(V2, 20))
    assert line.close(file(V2, 20), file(V3, 1)) == line.close(file(V1, 1)) == {"/o/f" + V2}
    assert line.close(file(V1, 1, discovered=True)) == {"/o/f" + V1}


def test_content_with_no_version_is_planned_beside_its_versions():
    assert Line(cache=2).close(("/o/f", 1, None), file(V1, 9)) == {"/o/f", "/o/f" + V1}


def test_last_segment_is_the_farthest_seen_until_one_is_final():
    line, ends = Line(), []
    for requests, last, final in ((1, 5, False), (1, 2, False), (0, 9, True), (1, 3, False)):
        line.close(file(V1, requests, last_segment=last, final=final))
        ends.append(line.state.fetches["/o/f"].last_segment)
    assert ends == [5, 5, 9, 9]


@pytest.mark.parametrize("strategy", ["greedy-caching", "adaptive"])
@pytest.mark.parametrize("new_viewers", [0, 9])
def test_live_stream_is_not_planned_for_until_it_ends(strategy, new_viewers):
    line = Line(strategy)
    line.close(file(V1, 9, last_segment=99, final=False))
    for last in (199, 299, 399):
        assert line.close(file(V1, new_viewers, last_segment=last, final=False)) == set()
        assert line.planning.loop.expected.names == ()
    line.close(file(V1, 9, last_segment=450))
    assert line.planning.loop.expected.names == ("/o/f",)


@pytest.mark.parametrize("strategy", [*PLANNED, "adaptive"])
def test_hinted_object_is_planned_for_the_origin_of_its_hint(strategy):
    line = Line(strategy)
    assert line.close(file(V1, 20, name="/app/doc", hints=("/none", "/mirror"))) == {
        "/app/doc" + V1
    }
    assert line.state.fetches["/app/doc"].hints == ("/none", "/mirror")
    assert line.planning.loop.expected.origin.tolist() == [line.net.index["m"]]


def test_hint_cannot_pin_another_programs_content_under_an_origins_name():
    line = Line()
    line.net = line.net.with_published({"/forger": "u"})
    assert line.close(file(V1, 2), file(V3, 99, True, hints=("/forger",))) == {"/o/f" + V1}
    assert line.state.fetches["/o/f"].hints == ()


def test_hint_may_lead_through_the_origins_own_default_route():
    line = Line()
    line.net = line.net.with_published({"/": "o"})
    assert line.close(file(V1, 2, hints=("/testbed/repo",))) == {"/o/f" + V1}
    assert line.state.fetches["/o/f"].hints == ("/testbed/repo",)


def test_released_agents_reports_give_pins_with_only_a_name():
    line = Line()
    assert line.close(("/o/f/32=metadata", 9, None), ("/o/f", 8, None), described=False) == {"/o/f"}
    assert line.state.fetches == {}


def test_released_agent_is_sent_no_pin_that_it_would_refuse():
    line, sync = Line(cache=2), Sync()
    line.close(file(V1, 10), file(V2, 9))
    sync.wanted = line.state
    directive = sync.next_directive()
    assert list(codec.directive_message(directive, 1, revision=0).pin) == [
        pb.Pin(name=b"\x08\x01o\x08\x01f")
    ]
    assert len(codec.directive_message(directive, 1).pin) == 2


def test_versions_and_hints_survive_a_restart(tmp_path):
    first = Line(cache=3, file=(state := StateFile(tmp_path / "s")))
    pinned = first.close(file(V1, 10), file(V2, 9), file(V1, 5, name="/app/doc", hints=("/o",)))
    second = Line(cache=3, file=state)
    assert second.planning.states()["r"] == first.state
    assert second.close(("/o/rare", 1, None)) == pinned


def test_details_are_forgotten_with_the_forecast():
    line = Line()
    line.planning.loop.strategy.forecast = Learned(
        ForecastParameters(known_per_held=20, least_known=20)
    )
    for number in range(150):
        line.close(file(V1, 1, name=f"/o/{number}"))
    assert len(line.planning.loop.fetches.save()["known"]) < 50


@pytest.mark.parametrize(
    ("detail", "cause"),
    [
        (pb.Detail(row=1), "detail for row 1"),
        (pb.Detail(fetch=pb.Fetch(version=b"\x36\x05")), "name component"),
        (pb.Detail(fetch=pb.Fetch(hints=[b""] * 600)), "over 1,024 bytes"),
    ],
)
def test_bad_detail_is_refused(detail, cause):
    with pytest.raises(ValueError, match=cause):
        codec.counts("u", pb.Report(names=[b"\x08\x01a"], counts=[1], sizes=[1], details=[detail]))


def test_older_agent_is_sent_only_policies_that_it_knows():
    sync = Sync()
    sync.wanted = Line("edge:gdsf").planning.states()["r"]
    directive = sync.next_directive()
    sent = [codec.directive_message(directive, 1, revision).reaction for revision in (1, 2)]
    assert [(r.admission, r.eviction) for r in sent] == [("none", "slru"), ("edge", "gdsf")]
