"""Replies are fresh for as long as RFC 9111 says, however many caches they pass."""

import time
from email.utils import formatdate

import pytest
from aiohttp import web

from forecache_proto.units import Capacity
from tests.support.commands import eventually

DAY = 86400


def date(offset_s):
    return formatdate(time.time() + offset_s, usegmt=True)


def replies():
    """Headers, and whether a second request straight after the first is a hit."""
    hour = {"Cache_Control": "max-age=3600"}
    return [
        ({}, False),
        ({"Last_Modified": date(-DAY)}, True),
        ({"Last_Modified": date(0)}, False),
        ({"Last_Modified": date(-DAY), "Age": str(DAY // 10)}, False),
        ({"Last_Modified": date(-1000 * DAY), "Age": str(DAY)}, False),
        (hour | {"Age": "3500"}, True),
        (hour | {"Age": "3600"}, False),
        (hour | {"Age": "soon"}, True),
        (hour | {"Date": date(-3600)}, False),
        (hour | {"Expires": date(-DAY)}, True),
        ({"Expires": date(60)}, True),
        ({"Expires": "0", "Last_Modified": date(-DAY)}, False),
        ({"Cache_Control": "max-age=3600, s-maxage=0"}, False),
        ({"Cache_Control": 'note="no-store, max-age=0", max-age=60'}, True),
        ({"Cache_Control": "max-age=ever", "Last_Modified": date(-DAY)}, False),
        (hour | {"CDN_Cache_Control": "no-store"}, False),
        (hour | {"CDN_Cache_Control": "max-age=0"}, False),
        ({"Cache_Control": "no-cache", "CDN_Cache_Control": "max-age=60"}, True),
        ({"Cache_Control": "no-store", "CDN_Cache_Control": "max-age=60, &"}, False),
    ]


async def test_reply_is_reused_and_planned_for_only_while_it_is_fresh(pair, origin):
    near, _ = pair
    for number, (headers, is_reused) in enumerate(replies()):
        origin.set(url := f"/{number}", **headers)
        await near.sources(url, url)
        assert origin.asked[url] == (1 if is_reused else 2), headers
    origin.set_file("/checked", b"content", Cache_Control="no-cache")
    await near.report()
    await near.sources("/0", "/2", "/12", "/15", "/checked", "/checked")
    assert not (await near.report()).names


async def test_lifetime_runs_out_at_every_cache_at_once(bench, origin):
    edge, middle, top = await bench.chain(origin.url)
    origin.set("/list", b"old", Cache_Control="max-age=60", Age="57")
    await top.get("/list")
    fetched_at = time.monotonic()
    origin.set("/list", b"new", Cache_Control="max-age=60")

    async def has_aged():
        reply = await top.get("/list")
        return reply.body == b"new" or int(reply.headers.get("age", 0)) > 57

    async def is_new():
        asked_at = time.monotonic()
        reply = await edge.get("/list")
        if reply.body == b"old":
            assert (57 < int(reply.headers["age"]) < 60, asked_at < fetched_at + 3) == (True, True)
        return reply.body == b"new"

    await eventually(has_aged)
    await middle.get("/list")
    await eventually(is_new)


@pytest.mark.parametrize(
    ("fresh_s", "sources"), [(60, ["origin", "cache"]), (0, ["origin", "origin"])]
)
async def test_fresh_seconds_stands_in_for_the_heuristic(bench, origin, fresh_s, sources):
    node = await bench.node(fresh_s=fresh_s)
    await node.wire(origin.url)
    origin.set("/bare")
    origin.set("/old", Last_Modified=date(-DAY))
    assert await node.sources("/bare", "/bare", "/old", "/old") == sources * 2
    assert len((await node.report()).names) == (2 if fresh_s else 0)


async def test_client_that_limits_the_age_has_every_cache_revalidate(bench, origin):
    edge, middle, _ = await bench.chain(origin.url)
    for number, demand in enumerate(
        [{"Cache_Control": "max-age=0"}, {"Cache_Control": "No-Cache"}, {"Pragma": "no-cache"}]
    ):
        origin.set_file(url := f"/{number}", b"old", Cache_Control="max-age=3600", Age="100")
        await edge.get(url)
        assert (await edge.get(url, **demand)).body == b"old"
        assert (origin.asked[url], origin.requests[-1].headers["If-None-Match"]) == (2, '"1"')
        origin.set_file(url, b"new", "2", Cache_Control="max-age=3600", Age="100")
        assert (await edge.get(url, Cache_Control="max-age=1000")).body == b"old"
        assert (await edge.get(url, Cache_Control="max-age=50")).body == b"new"
        assert ((await middle.get(url)).body, origin.asked[url]) == (b"new", 3)


async def test_revalidation_renews_age_and_headers_along_the_way(pair, origin):
    near, far = pair
    origin.set_file("/a", b"content", Cache_Control="max-age=60", Age="60", Note="old")
    await near.get("/a")
    origin.set("/a", b"", 304, ETag='"1"', Note="new")  # The stored lifetime still holds.
    for node in near, near, far:
        reply = await node.get("/a")
        assert (reply.body, reply.headers["note"]) == (b"content", "new")
        assert int(reply.headers["age"]) < 60
    assert origin.asked["/a"] == 2


async def test_cookie_that_a_304_sets_goes_to_one_client(pair, origin):
    near, _ = pair
    origin.set_file("/a", b"content", Cache_Control="max-age=0")
    await near.get("/a")
    origin.set("/a", b"", 304, Cache_Control="max-age=60", Set_Cookie="id=1")
    assert (await near.get("/a")).headers["set-cookie"] == "id=1"
    origin.set_file("/a", b"content", Cache_Control="max-age=60")
    assert "set-cookie" not in (await near.get("/a")).headers


async def test_cache_with_no_copy_passes_a_revalidation_on(pair, origin):
    near, far = pair
    await far.wire(origin.url, peers=[near], admission="none")
    origin.set_file("/a", bytes(1000), Cache_Control="no-cache")
    assert [len((await near.get("/a")).body) for _ in range(3)] == [1000] * 3
    assert (origin.asked["/a"], origin.sent_bytes) == (3, 1000)


async def test_every_vary_line_tells_variants_apart(pair, origin):
    async def by_language(request):
        lines = [("Cache-Control", "max-age=60"), ("Vary", "Accept-Language"), ("Vary", "Accept")]
        return web.Response(text=request.headers["Accept-Language"], headers=lines)

    origin.replies["/page"] = by_language
    for language in ["de", "fr, it"] * 2:
        assert (await pair[0].get("/page", Accept_Language=language)).body == language.encode()
    assert (origin.asked["/page"], len(await pair[0].files())) == (2, 2)
    await pair[0].get("/page", "PUT", Accept_Language="de")
    assert await pair[0].files() == []


async def test_stale_copy_stands_in_for_the_origin_unless_the_reply_forbids_it(bench, origin):
    near, _ = await bench.chain(origin.url, 2, cache=Capacity(20))
    statuses = {
        "max-age=10": 200,
        "max-age=10, stale-if-error=1000": 200,
        "max-age=10, stale-if-error=50": 504,
        "max-age=10, must-revalidate": 504,
        "max-age=10, proxy-revalidate": 504,
        "s-maxage=10": 504,
        "no-cache": 504,
    }
    urls = [f"/{number}" for number in range(len(statuses))]
    for url, rule in zip(urls, statuses, strict=True):
        origin.set_file(url, b"content", Cache_Control=rule, Age="100")
        await near.get(url)
        origin.set(url, b"trouble", 503)
    assert [(await near.get(url)).status for url in urls] == list(statuses.values())
    assert set(origin.asked.values()) == {2}
    await origin.stop()
    assert [(await near.get(url)).status for url in urls] == list(statuses.values())
    assert int((await near.get("/0")).headers["age"]) >= 100


async def test_stale_copy_goes_once_the_origin_has_withdrawn_it(node, origin):
    origin.set_file("/a", b"content", Cache_Control="max-age=0")
    await node.get("/a")
    origin.set("/a", status=403)
    assert ((await node.get("/a")).status, len(await node.files())) == (403, 1)
    origin.set("/a", status=404)
    assert ((await node.get("/a")).status, await node.files()) == (404, [])
