"""The operator's purges and lookups, on real nginx."""

import asyncio

import pytest
from aiohttp import web

from forecache_proto.v1 import control_pb2 as pb
from tests.support.commands import eventually
from tests.support.http import FRESH, HOUR, ROOMY, wire


async def purge(node, url, number=5, prefix=False, **fields):
    order = pb.Purge(number=number, name=wire(url), prefix=prefix)
    return await node.router.on_purges(pb.Purges(purges=[order], **fields))


async def look_up(node, *urls, **fields):
    return await node.router.on_lookup(pb.Lookup(names=map(wire, urls), **fields))


async def test_purge_removes_every_variant_slice_and_pin_and_outlasts_a_restart(bench, origin):
    node = await bench.node(cache=ROOMY)
    await node.wire(origin.url)
    origin.set("/a", Vary="Accept-Language", Cache_Control="public, max-age=60")
    origin.set_file("/d/film", bytes(2_500_000), **HOUR)
    for headers in {"Accept_Language": "de"}, {"Accept_Language": "fr"}, {"Authorization": "x"}:
        await node.get("/a", **headers)
    await node.get("/d/film", Range="bytes=5-2000000")
    await node.sources("/a?q", "/a/b", "/d?q", "/dd")
    await node.direct(pins=["/d/pin"])
    assert len(await node.files()) == 10
    assert await purge(node, "/a") == pb.Purged(number=5)
    assert len(await node.files()) == 7
    assert await purge(node, "/d", 6, prefix=True) == pb.Purged(number=6)
    assert (len(await node.files()), await node.router.after_fills()) == (3, 1)
    await node.report()
    assert (await node.router.after_fills(), origin.asked["/d/pin"]) == (0, 2)

    await node.stop_agent()
    await node.start_agent()
    assert node.router.greeting().purge_number == 6
    await purge(node, "/d", 6, prefix=True)
    assert await node.sources("/a?q", "/a/b", "/dd", "/d/pin") == ["cache"] * 4
    await node.stop_agent()
    await node.start_agent()
    assert await node.router.on_purges(pb.Purges(floor=9)) == pb.Purged(number=9)
    assert not await node.files()


class SlowDocument:
    """The first reply for `/doc` is old, and stops before its headers or within its body."""

    def __init__(self, origin, within_body):
        self._within_body = within_body
        self.has_stopped = asyncio.Event()
        self.go_on = asyncio.Event()
        origin.replies["/doc"] = self._answer

    async def _answer(self, request):
        if self.has_stopped.is_set():
            return web.Response(body=b"new", headers=FRESH)
        response = web.StreamResponse(headers=FRESH)
        response.content_length = 3
        if self._within_body:
            await response.prepare(request)
        self.has_stopped.set()
        await self.go_on.wait()
        await response.prepare(request)
        await response.write(b"old")
        return response


@pytest.mark.parametrize("within_body", [False, True], ids=["before-headers", "within-body"])
async def test_fetch_under_way_is_never_stored_even_if_the_agent_stops(node, origin, within_body):
    document = SlowDocument(origin, within_body)
    early = asyncio.create_task(node.get("/doc"))
    await document.has_stopped.wait()
    if within_body:
        await eventually(lambda: any(node.site.objects.glob("*/*.*")))
    assert await purge(node, "/doc") == pb.Purged(number=5)
    assert (await node.get("/doc")).body == b"new"
    await node.stop_agent()
    document.go_on.set()
    assert (await early).body == b"old"
    reply = await node.get("/doc")
    assert (reply.source, reply.body) == ("cache", b"new")
    await node.start_agent()


async def test_without_lua_a_purge_is_confirmed_once_the_fetch_has_ended(
    bench, origin, monkeypatch
):
    monkeypatch.setattr("forecache_agent.nginx.purger._WAIT_FOR_FETCHES_S", 0)
    node = await bench.node(with_lua=False)
    await node.wire(origin.url)
    document = SlowDocument(origin, within_body=False)
    early = asyncio.create_task(node.get("/doc"))
    await document.has_stopped.wait()
    refused = await purge(node, "/doc")
    assert (refused.number, "still under way" in refused.error) == (0, True)
    document.go_on.set()
    await early

    async def is_confirmed():
        return await purge(node, "/doc") == pb.Purged(number=5)

    await eventually(is_confirmed)
    assert (await node.get("/doc")).body == b"new"


async def test_miss_goes_round_a_neighbour_that_is_behind_even_after_a_restart(pair, origin):
    near, far = pair
    origin.set("/doc", b"old", **HOUR)
    await far.sources("/doc", "/other", "/later")
    await far.files()
    origin.set("/doc", b"new", **HOUR)
    await purge(near, "/doc", behind={"b": 0})
    assert await near.sources("/other") == ["cache"]
    await near.stop_agent()
    await near.start_agent()
    assert (await near.get("/doc")).body == b"new"
    await near.router.on_purges(pb.Purges(floor=5))
    assert await near.sources("/later") == ["cache"]


async def test_lookup_says_what_is_held_and_measures_the_rest(bench, origin):
    node = await bench.node(cache=ROOMY)
    await node.wire(origin.url)
    origin.set_file("/film", bytes(2_500_000), **HOUR)
    origin.set_file("/far", bytes(70_000), **HOUR)
    origin.set("/gone", status=404, Cache_Control="no-store")
    await node.get("/film", Range="bytes=5-9")
    await node.get("/seen")
    await node.direct(pins=["/pin", "/gone"])
    files = await node.files()
    assert await look_up(node, "/pin", "/seen", "/film", "/gone", "/far") == [
        pb.Holding(held=True, whole=True, pinned=True, size_bytes=4),
        pb.Holding(held=True, whole=True, size_bytes=5),
        pb.Holding(held=True, size_bytes=2_500_000),
        pb.Holding(fill_failed=True),
        pb.Holding(),
    ]
    sent_bytes = origin.sent_bytes
    measured = await look_up(node, "/far", "/no-ranges", "/gone", measure=True)
    assert [holding.size_bytes for holding in measured] == [70_000, 10, 0]
    assert (origin.sent_bytes - sent_bytes, set(await node.files())) == (1, set(files))
