"""The log of purges, what a purge covers, and the purges that a moved origin needs."""

import pytest

from forecache.control.origin_moves import moved_prefixes, remembered_urls
from forecache.control.purges import Coverage, Purge, PurgeLog, PurgeSync, next_number
from forecache_proto.v1 import control_pb2 as pb


def log_of(count, nodes):
    log = PurgeLog()
    for number in range(1, count + 1):
        log = log.with_purge(Purge(number, f"/{number}", False), nodes)
    return log


def test_purge_is_kept_until_every_cache_has_confirmed_it():
    caches = ["a", "b"]
    log = log_of(3, [*caches, "user"]).with_confirmations({"a": 3, "b": 1}, caches, caches)
    assert (log.floor, log.behind, len(log.purges)) == (1, {"b": 1, "user": 1}, 2)
    # An agent that restarts with nothing on disk states 0, and takes no confirmation back.
    assert log.with_confirmations({"b": 0}, caches, caches) is log
    assert log.with_confirmations({"b": 3}, caches, caches) == PurgeLog(floor=3)


def test_numbers_rise_past_the_log_the_clock_and_any_sane_agent():
    log = PurgeLog(floor=5_000_000)
    assert next_number(log, [], now_s=1) == 5_000_001
    assert next_number(log, [], now_s=9) == 9_000_000
    assert next_number(log, [7_000_000, 2**64 - 1], now_s=1) == 7_000_001


def test_agent_gets_a_long_log_in_order_one_message_at_a_time():
    log, sync, numbers = log_of(450, ["a"]), PurgeSync(), []
    sync.connected(pb.Hello(can_purge=True))
    while message := sync.next_message(log):
        assert sync.next_message(log) is None
        numbers += [purge.number for purge in message.purges]
        sync.answered(pb.Purged(number=numbers[-1]))
    assert numbers == list(range(1, 451))


@pytest.mark.parametrize(
    ("is_prefix", "speaks_http", "covered"),
    [
        (False, False, ["/a", "/a/54=%01"]),
        (True, False, ["/a", "/a/54=%01", "/a/b"]),
        (True, True, ["/a", "/a/54=%01", "/a/b", "/a%3Fq", "/32769=a%3Fq%3D1%252C2"]),
    ],
)
def test_purge_covers_whole_components(is_prefix, speaks_http, covered):
    coverage = Coverage([Purge(1, "/a", is_prefix)], speaks_http)
    uris = "/", "/a", "/a/54=%01", "/a/b", "/a%3Fq", "/32769=a%3Fq%3D1%252C2", "/ab"
    assert [uri for uri in uris if uri in coverage] == covered


@pytest.mark.parametrize(
    ("new", "moved"),
    [
        ({"/": "HTTP://one:80", "/v": "http://two/films/"}, []),
        ({"/": "http://one", "/v": "http://two/films", "/x": "http://one"}, []),
        ({"/": "http://one", "/v": "http://two/shows"}, ["/v"]),
        ({"/": "https://one", "/v": "http://two/films"}, ["/"]),
        ({"/": "http://one"}, ["/v"]),
        ({"/": "http://one", "/v": "http://two/films", "/x": "http://three"}, ["/x"]),
    ],
)
def test_prefix_is_purged_only_if_its_objects_now_come_from_elsewhere(new, moved):
    assert moved_prefixes({"/": "http://one", "/v": "http://two/films"}, new) == moved


def test_origin_that_is_removed_and_comes_back_elsewhere_has_moved():
    remembered = remembered_urls({"/v": "http://one"}, {})
    assert moved_prefixes(remembered, {"/v": "http://two"}) == ["/v"]
