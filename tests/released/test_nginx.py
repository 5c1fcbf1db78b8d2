"""The folder and the agents of release 44f3778 work with today's agent and controller.

The secret in `44f3778/nginx-folder` was made for these tests, and guards nothing.
"""

import asyncio
import shutil
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from forecache.client import Client
from forecache.formats.network.yaml_format import to_yaml
from forecache_proto.units import Capacity
from tests.support.commands import eventually
from tests.support.http import Bench, agent_of, ask, line, running, serving
from tests.support.live import scrape, start_controller

FOLDER = Path(__file__).with_name("44f3778") / "nginx-folder"


@pytest.fixture
async def bench(nginx, short_tmp):
    async with AsyncExitStack() as stack:
        yield Bench(stack, short_tmp)


@pytest.mark.parametrize("with_lua", [True, False])
async def test_folder_opens_with_its_plan_its_secret_and_its_files(bench, with_lua):
    folder = shutil.copytree(FOLDER, bench.folder / "a/cache")
    node = await bench.node(with_lua=with_lua)
    assert await node.router.after_fills() == 0
    for url, language in ("/pinned", ""), ("/retired", ""), ("/varies", "de"), ("/varies", "fr"):
        reply = await node.get(url, Accept_Language=language)
        assert (reply.source, reply.body, "age" in reply.headers) == (
            "cache",
            url.encode(),
            with_lua,
        )
    occupancy = (await node.report()).occupancy
    assert (node.router.version, occupancy.pinned, occupancy.reactive) == (3, 2, 3)
    assert (folder / "secret").read_bytes() == (FOLDER / "secret").read_bytes()
    assert (len(await node.files()), (folder / "pinned").exists()) == (6, False)

    async with serving() as origin:
        await node.wire(origin.url)
        origin.set_file("/passing", b"unseen", Cache_Control="max-age=60")
        assert (await node.get("/passing", Cache_Control="no-cache")).body == b"/passing"
        assert origin.requests[0].headers["If-None-Match"] == '"1"'


@pytest.mark.deployment
async def test_fleet_serves_and_keeps_its_files_through_a_rolling_upgrade(
    bench, spawn, nginx_release
):
    origin = await bench.stack.enter_async_context(serving())
    cache = Capacity(10_000)
    (file := bench.folder / "net.yaml").write_text(to_yaml(line(origin.url, cache, "abc")))
    flags = "--strategy=lce", "--slot-seconds=0.5"
    _, at = await asyncio.to_thread(start_controller, spawn, *flags, net=file)
    sites = [bench.site(name, cache) for name in "abc"]
    old_program = *nginx_release, sys.executable, "-m", "forecache_agent"
    agents = []
    for site in sites:
        await bench.stack.enter_async_context(running(site.command))
        agents.append(spawn(*agent_of(site, at["control"], program=old_program)))

    async def fetch(site, url):
        reply = await ask(site.listen[0], url)
        assert (reply.status, reply.body) == (200, url.encode())
        return reply.source

    async def passes_every_cache():
        await fetch(sites[0], url := f"/new/{len(origin.requests)}")
        return [await fetch(site, url) for site in sites] == ["cache"] * 3

    async def is_directed():
        metric = await scrape(at["http"])
        is_wired = all(b"upstream forecache_o" in site.include.read_bytes() for site in sites)
        return is_wired and all(metric("router_plan_version", node=name) for name in "abc")

    await eventually(is_directed)
    await eventually(passes_every_cache)
    await fetch(sites[0], "/kept")
    client = bench.stack.enter_context(Client(at["control"].target))
    assert client.purge("/unused", prefix=True).cannot_purge == ["a", "b", "c"]
    for place in 1, 0, 2:
        site = sites[place]
        agents[place].terminate()
        agents[place].wait()
        spawn(*agent_of(site, at["control"]))

        async def is_upgraded(site=site):
            return await fetch(site, "/kept") and not (site.folder / "reactive").exists()

        await eventually(is_upgraded)
        await eventually(passes_every_cache)
        assert (await ask(site.listen[0], "/written", "PUT")).status == 200
    assert [await fetch(site, "/kept") for site in sites] == ["cache"] * 3
    assert (origin.asked["/kept"], origin.asked["/"]) == (1, 0)
    seen = {name for request in origin.requests for name in request.headers}
    assert [name for name in seen if "forecache" in name.lower()] == []
    await eventually(lambda: not any(router.pending_purges for router in client.status().routers))
