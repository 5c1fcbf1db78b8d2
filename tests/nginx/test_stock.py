"""An nginx without the Lua module is still directed."""

import time
from email.utils import formatdate

from aiohttp import web

from forecache_agent.nginx.site import SLICE_BYTES
from forecache_proto.units import Capacity
from forecache_proto.urls import url_of
from tests.support.http import FILM, HOUR, LAST_YEAR, PRIVATE, ROOMY, rush, seek


async def test_agent_says_what_is_missing_and_the_rest_works(bench, origin, caplog):
    nodes = near, far = await bench.chain(origin.url, 2, with_lua=False, cache=ROOMY)
    assert "libnginx-mod-http-lua" in caplog.text
    assert (await near.report()).counters.rejected_configurations == 0
    assert await far.direct(pins=["/pin"]) == 0
    assert (await near.sources("/pin"), origin.asked["/pin"]) == (["cache"], 1)
    await rush(origin, nodes, "/a", [near, far] * 5, 9, **HOUR)
    origin.set_file("/a", b"new", "2", **HOUR)
    assert (await near.get("/a", Cache_Control="max-age=0")).body == b"new"
    origin.set_file("/a", b"newer", "3", **HOUR)
    await near.get("/a", "PUT")
    assert (await near.get("/a")).body == b"newer"
    origin.set_file("/film", FILM, **HOUR)
    origin.sent_bytes = 0
    await seek(near, 30_000_000, 30_100_000)
    assert origin.sent_bytes == SLICE_BYTES


async def test_it_stores_nothing_personal_and_guesses_freshness(bench, origin):
    async def by_language(request):
        lines = [("Cache-Control", "max-age=60"), ("Vary", "Accept-Language"), ("Vary", "Accept")]
        return web.Response(text=request.headers["Accept-Language"], headers=lines)

    node = await bench.node(with_lua=False, cache=Capacity(20))
    await node.wire(origin.url)
    for path, headers in PRIVATE.items():
        origin.set(path, **headers)
    origin.set("/old", Last_Modified=LAST_YEAR, Cache_Control="no-transform")
    origin.set("/bare")
    origin.replies["/page"] = by_language
    await node.sources(*PRIVATE, "/bare")
    await node.get("/old", Cookie="id=1")
    await node.get("/lasting", Authorization="alice")
    assert ((await node.report()).names, await node.files()) == ([], [])
    await node.get("/page", Accept_Language="de")
    assert await node.files() == []

    origin.set("/recent", Last_Modified=formatdate(time.time(), usegmt=True))
    await node.sources("/old", "/recent")
    assert b"/old" in map(url_of, (await node.report()).names)
    assert await node.sources("/old", "/recent") == ["cache", "origin"]
