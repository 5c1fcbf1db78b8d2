"""A successful write removes its object from every cache, with no controller."""

import asyncio

import pytest
from aiohttp import web

from forecache_proto.units import Capacity
from tests.support.commands import eventually
from tests.support.http import FRESH


@pytest.fixture
def document(origin):
    """`/doc` is what was last put there. A write needs the header `Key`."""

    async def answer(request):
        if request.method == "GET":
            return web.Response(body=versions[-1], headers=FRESH)
        if "Key" not in request.headers:
            return web.Response(status=403)
        versions.append(await request.read())
        return web.Response(status=204)

    versions = [b"old"]
    origin.replies["/doc"] = answer
    return versions


async def all_serve(nodes, body):
    async def is_so():
        return [(await node.get("/doc")).body for node in nodes] == [body] * len(nodes)

    await eventually(is_so)


async def test_writer_reads_its_write_and_every_other_cache_follows(bench, origin, document):
    nodes = await bench.chain(origin.url)
    await nodes[2].direct(pins=["/doc"])
    for number, method in enumerate(["PUT", "POST", "PATCH", "DELETE"] * 3):
        await all_serve(nodes, document[-1])
        writer = nodes[number % 3]
        assert (await writer.get("/doc", method, body=b"%d" % number, Key=1)).status == 204
        assert (await writer.get("/doc")).body == b"%d" % number
    await all_serve(nodes, document[-1])


async def test_failed_write_costs_no_copy(pair, origin, document):
    near, _ = pair
    await near.get("/doc")
    assert (await near.get("/doc", "PUT", body=b"new")).status == 403
    assert (await near.get("/doc", "OPTIONS", Key=1, body=b"old")).status == 204
    assert (await near.sources("/doc", "/doc"), origin.asked["/doc"]) == (["cache"] * 2, 3)


async def test_write_removes_every_slice_and_the_copy_for_tokens(bench, origin):
    near, far = await bench.chain(origin.url, 2, cache=Capacity(10**8, in_bytes=True))
    origin.set_file("/a", bytes(3_000_000), Cache_Control="public, max-age=60")
    await near.get("/a", Range="bytes=5-2000000")
    await near.get("/a", Range="bytes=5-9", Authorization="alice")
    assert len(await far.files()) == 3
    origin.set("/a")
    await near.get("/a", "DELETE")

    async def is_gone():
        return not await near.files() and not await far.files()

    await eventually(is_gone)


async def test_reply_that_was_on_its_way_during_a_write_is_not_kept(node, origin, document):
    async def slow(_):
        origin.replies["/doc"] = usual
        await is_written.wait()
        return web.Response(body=b"old", headers=FRESH)

    usual = origin.replies["/doc"]
    is_written = asyncio.Event()
    origin.replies["/doc"] = slow
    reading = asyncio.create_task(node.get("/doc"))
    await eventually(lambda: origin.requests)
    await node.get("/doc", "PUT", body=b"new", Key=1)
    is_written.set()
    assert ((await reading).body, await node.files()) == (b"old", [])


async def test_invalidation_waits_for_an_agent_that_is_away(bench, origin, document):
    nodes = edge, middle, _ = await bench.chain(origin.url)
    await edge.get("/doc")
    await middle.stop_agent()
    await edge.get("/doc", "PUT", body=b"first", Key=1)
    assert (await edge.get("/doc")).body == b"first"
    await middle.start_agent()
    await all_serve(nodes, b"first")

    await middle.stop_agent()
    await middle.get("/doc", "PUT", body=b"second", Key=1)
    assert (await middle.get("/doc")).body == b"second"
    await middle.start_agent()
    await all_serve(nodes, b"second")
