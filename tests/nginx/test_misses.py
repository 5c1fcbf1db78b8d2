"""Misses of one object share a fetch, large objects come in slices, and faults cost little."""

import asyncio
import os
import signal
import urllib.request

import pytest
from aiohttp import web

from forecache_agent.nginx.site import LONGEST_WAIT_S, SLICE_BYTES
from forecache_proto.units import Capacity
from tests.support.commands import eventually
from tests.support.http import FILM, FRESH, HOUR, ROOMY, running, rush, seek, waiting

CLIENTS = 20


async def test_misses_at_every_cache_share_one_fetch_and_then_one_revalidation(bench, origin):
    nodes = await bench.chain(origin.url)
    entries = nodes * CLIENTS
    await rush(origin, nodes, "/a", entries, len(entries) - 1, **HOUR)
    assert (origin.asked["/a"], [len(await node.files()) for node in nodes]) == (1, [1, 1, 1])
    assert sum([(await node.report()).counters.aggregated for node in nodes]) == len(entries) - 1

    origin.set_file("/stale", b"content", Age="3600", **HOUR)
    await nodes[0].get("/stale")
    await rush(origin, nodes, "/stale", entries, len(entries) - 1, **HOUR)
    assert (origin.asked["/stale"], origin.sent_bytes) == (2, 2 * len(b"content"))


async def test_cache_that_keeps_no_copy_still_joins_misses(bench, origin):
    node = await bench.node()
    await node.wire(origin.url, admission="none")
    await rush(origin, [node], "/a", [node] * CLIENTS, CLIENTS - 2, **HOUR)
    assert (origin.asked["/a"], await node.sources("/a")) == (2, ["origin"])
    counters = (await node.report()).counters
    assert (counters.hits, counters.aggregated) == (0, CLIENTS - 2)

    async def is_empty():
        return not await node.files()

    await eventually(is_empty)


async def test_requests_that_cross_and_pass_a_node_twice_do_not_wait_for_each_other(pair, origin):
    near, far = pair
    await far.direct(routes={"/a": {"a": 1}})  # Its requests go to the other node, and back.
    await asyncio.wait_for(rush(origin, pair, "/a", [far, near] * 5, 9, **HOUR), 15)
    assert origin.asked["/a"] == 1


async def test_replies_that_cannot_be_shared_do_not_take_turns(node, origin):
    async def private(request):
        if len(origin.requests) == 1:
            await eventually(lambda: waiting(node) == CLIENTS - 1)
        else:  # All the others must be here together.
            await eventually(lambda: len(origin.requests) == CLIENTS, timeout=15)
        return web.Response(text=request.headers["User"], headers={"Cache-Control": "private"})

    origin.replies["/me"] = private
    replies = await asyncio.gather(*(node.get("/me", User=user) for user in range(CLIENTS)))
    assert [int(reply.body) for reply in replies] == list(range(CLIENTS))


async def test_endless_reply_holds_up_no_other_client(node, origin):
    async def stream(request):
        response = web.StreamResponse(headers={"Cache-Control": "no-store"})
        await response.prepare(request)
        await response.write(b"event")
        await eventually(lambda: len(origin.requests) == 2, timeout=15)
        await response.write(b"s")
        return response

    origin.replies["/live"] = stream
    replies = await asyncio.gather(node.get("/live"), node.get("/live"))
    assert [reply.body for reply in replies] == [b"events"] * 2


async def test_seek_and_resumption_cost_the_slices_that_they_touch(bench, origin):
    edge, _, top = await bench.chain(origin.url, cache=ROOMY)
    origin.set_file("/film", FILM, **HOUR)
    for node in edge, edge, top:
        await seek(node, 30_000_000, 30_100_000)
    assert origin.sent_bytes == SLICE_BYTES
    await seek(edge, 38 * SLICE_BYTES + 5)
    assert origin.sent_bytes == SLICE_BYTES + len(FILM) - 38 * SLICE_BYTES
    assert not (await edge.report()).names  # So little of it is no reason to pin it.
    assert (await edge.get("/film")).body == FILM
    assert origin.sent_bytes == len(FILM)
    assert (await edge.report()).sizes == [len(FILM)]


async def test_large_object_is_kept_and_pinned_in_slices(bench, origin):
    near, far = await bench.chain(origin.url, 2, cache=ROOMY)
    origin.set_file("/film", FILM, **HOUR)
    assert await far.direct(pins=["/film"], size_bytes=len(FILM)) == 0
    slices = -(-len(FILM) // SLICE_BYTES)
    assert (len(await far.files()), origin.asked["/film"]) == (slices, slices + 1)
    replies = await asyncio.gather(*(near.get("/film") for _ in range(3)))
    assert [reply.body == FILM for reply in replies] == [True] * 3
    assert (len(await near.files()), origin.asked["/film"]) == (slices, slices + 1)
    assert (await far.report()).occupancy.pinned == len(FILM)


async def test_object_larger_than_the_cache_pushes_little_out(bench, origin):
    node = await bench.node(cache=Capacity(20_000_000, in_bytes=True))
    await node.wire(origin.url)
    origin.set("/kept", bytes(15_000_000), **HOUR)
    origin.set_file("/film", FILM, **HOUR)
    await node.get("/kept")
    assert (await node.get("/film")).body == FILM
    assert sum(file.stat().st_size for file in await node.files()) < 20_100_000
    assert await node.sources("/kept") == ["cache"]


async def test_slices_of_two_versions_are_never_put_together(bench, origin):
    near, _ = await bench.chain(origin.url, 2, cache=ROOMY)
    old, new = b"o" * 3 * SLICE_BYTES, b"n" * 3 * SLICE_BYTES
    origin.set_file("/a", old, None, Last_Modified="Mon, 01 Jan 2001 00:00:00 GMT", **HOUR)
    await near.get("/a", Range="bytes=5-9")
    origin.set_file("/a", new, None, Last_Modified="Tue, 02 Jan 2001 00:00:00 GMT", **HOUR)

    async def is_new():
        body = (await near.get("/a")).body
        assert len(set(body)) <= 1
        return body == new

    await eventually(is_new)


@pytest.mark.parametrize(
    ("version", "rule"), [(None, "max-age=60"), ("1", "private")], ids=["no version", "private"]
)
async def test_range_that_cannot_be_kept_is_passed_on_as_it_is(pair, origin, version, rule):
    origin.set_file("/film", FILM, version, Cache_Control=rule)
    for _ in range(2):
        await seek(pair[0], 5_000_000, 9_000_000)
        assert origin.requests[-1].headers["Range"] == "bytes=5000000-9000000"
    assert await pair[0].files() == []


async def test_origin_that_ignores_ranges_is_cached_whole(node, origin):
    origin.set("/film", FILM[:3_000_000], **HOUR)
    for first in 5, 1_500_000, 2_500_000, 7:
        await seek(node, first, first + 10)
    assert (origin.asked["/film"], len(await node.files())) == (2, 1)


async def test_origins_own_error_is_asked_for_once(bench, origin):
    edge, *_ = await bench.chain(origin.url)
    for status in 421, 500, 502, 503, 504:
        origin.set(url := f"/{status}", b"its own page", status)
        reply = await edge.get(url)
        assert (reply.status, reply.body, origin.asked[url]) == (status, b"its own page", 1)


async def test_frozen_peer_is_given_up_and_a_slow_origin_is_not(bench, origin):
    async def slow(_):
        await has_recovered.wait()
        return web.Response(text="late", headers=FRESH)

    edge, middle, top = await bench.chain(origin.url)
    other = await bench.node("other")
    await other.wire(origin.url, toward=top)
    has_recovered = asyncio.Event()
    origin.replies["/slow"] = slow
    patient = asyncio.create_task(other.get("/slow"))
    os.killpg(middle.nginx.pid, signal.SIGSTOP)
    try:
        assert await edge.sources("/first", "/second") == ["origin"] * 2
    finally:
        os.killpg(middle.nginx.pid, signal.SIGCONT)
    has_recovered.set()
    assert ((await patient).body, origin.asked["/slow"]) == (b"late", 1)

    async def passes_middle():
        await edge.get(f"/{len(origin.requests)}")
        return len(await middle.files()) > 1

    await eventually(passes_middle)


async def test_peer_that_refuses_the_secret_is_passed_by(pair, origin):
    near, far = pair
    await far.stop_agent()
    (far.site.folder / "secret").unlink()
    await far.start_agent()
    assert await near.sources("/a") == ["origin"]


async def test_without_its_agent_nginx_serves_and_its_disk_stops_growing(bench, origin):
    node = await bench.node(cache=ROOMY)
    await node.wire(origin.url)
    origin.set_file("/film", FILM, **HOUR)
    await node.direct(pins=["/pin"])
    await seek(node, 5_000_000, 5_000_010)
    held = await node.files()
    await node.stop_agent()
    assert await node.sources("/pin", "/new", "/new") == ["cache", "origin", "origin"]
    await seek(node, 5_000_000, 5_000_010)
    assert origin.asked["/film"] == 1

    async def has_stopped_logging():
        logs = node.site.log, node.site.fetch_log
        before = [log.stat().st_size for log in logs]
        await node.sources(*["/pin", "/new"] * 50)
        return [log.stat().st_size for log in logs] == before

    await eventually(has_stopped_logging)
    await node.start_agent()
    assert sorted(await node.files()) == sorted(held)


async def test_question_that_the_agent_reads_too_late_holds_up_nobody(bench):
    echo = await bench.plain("server { listen PORT; expires 1h; return 200 content; }")
    node = await bench.node()
    await node.wire(f"http://{echo.target}")
    # This call blocks the event loop, and with it the agent, until nginx has given up asking.
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://{node.at.target}/a"
    ) as reply:
        assert reply.read() == b"content"

    async def is_kept():
        return await node.sources("/a") == ["cache"]

    await asyncio.wait_for(eventually(is_kept), LONGEST_WAIT_S / 2)


async def test_crash_of_nginx_leaves_no_partial_file_and_no_request_waiting(node, origin):
    async def stalled(request):
        response = web.StreamResponse(headers=FRESH)
        await response.prepare(request)
        await response.write(bytes(1_000_000))
        await asyncio.Event().wait()

    origin.replies["/a"] = stalled
    first = asyncio.create_task(node.get("/a"))
    await eventually(lambda: list(node.site.objects.glob("*/*.*")))
    os.killpg(node.nginx.pid, signal.SIGKILL)
    await asyncio.gather(first, return_exceptions=True)
    origin.set("/a", **HOUR)
    async with running(node.site.command):
        assert (await asyncio.wait_for(node.get("/a"), 15)).body == b"content"
        await eventually(lambda: not list(node.site.objects.glob("*/*.*")))
