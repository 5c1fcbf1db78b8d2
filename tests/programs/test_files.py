"""Files that python-ndn's and NDNts's own tools publish are pinned, and follow a new version."""

import asyncio
import time
from random import Random

import pytest
from ndn import appv2, security

from tests.support.clients import agent_status, python_ndn
from tests.support.files import Files, wait_for_route
from tests.support.in_process import InProcess
from tests.support.load import pins
from tests.support.networks import network, origin, router, user

pytestmark = pytest.mark.deployment

NET = network(
    [user("reader"), router("edge", 3), user("author"), origin("origin", "/files")],
    *[("reader", "edge", 1), ("edge", "origin", 10), ("edge", "author", 10)],
)
SIZE = 40_001
FRESH_S = 60  # what the tools give their packets
# Each file's tool, its node, and its fetches in a slot. One is under no origin's prefix.
FILES = {
    "/files/notes": ("python-ndn", "origin", 2),
    "/author/talk": ("ndncat", "author", 2),
    "/files/slides": ("ndncat-by-prefix", "origin", 2),
    "/files/rare": ("python-ndn", "origin", 1),
}


@pytest.mark.parametrize(
    ("strategy", "only_tool"),
    # Each run of ndncat starts Node.js, so only the default strategy meets all the tools.
    [("adaptive", None), ("greedy-caching", "python-ndn"), ("cp-dynamic", "python-ndn")],
)
async def test_popular_files_are_pinned_and_follow_a_new_version(
    strategy, only_tool, spawn, tmp_path
):
    async with InProcess(NET, strategy) as live:
        at = {name: live.socket(index) for name, index in NET.index.items()}
        files, contents, random = Files(spawn, tmp_path), {}, Random(1)

        def publish(*names):
            for name in names:
                tool, node, _ = FILES[name]
                contents[name] = random.randbytes(SIZE)
                files.publish(only_tool or tool, at[node], name, contents[name])
            wait_for_route(at["reader"], "/author/talk")

        def fetch_all():
            for name, (tool, _, times) in FILES.items():
                for _ in range(times):
                    fetched = files.fetch(only_tool or tool, at["reader"], name)
                    assert fetched == contents[name], name

        async def slot(work=fetch_all):
            await asyncio.to_thread(work)
            return await live.close_slot()

        started = time.monotonic()
        for changed in (FILES, ["/files/notes", "/author/talk"]):
            await asyncio.to_thread(publish, *changed)
            await live.in_sync()
            for _ in range(2):
                await slot()
            counters = (await slot()).counters
            if counters.hits == 5 and time.monotonic() - started > FRESH_S:
                # The slides have just gone stale, so a reader by prefix rightly missed.
                counters = (await slot()).counters
            assert (counters.requests, counters.hits, counters.fill_failures) == (7, 6, 0)
            assert SIZE <= counters.origin_bytes < 1.01 * SIZE  # the rare file, and metadata
            assert (await agent_status(f"unix://{at['edge']}"))["pinned"] == 3
        idle = [(await slot(lambda: None)).counters for _ in range(5)]
        assert [(each.origin_bytes, each.fills, each.fill_failures) for each in idle] == [
            (0, 0, 0)
        ] * 5


async def test_two_versions_that_only_a_hint_leads_to_are_both_pinned():
    async with (
        InProcess(NET, "greedy-caching") as live,
        python_ndn(f"unix://{live.socket(NET.index['origin'])}") as repository,
        python_ndn(f"unix://{live.socket(NET.index['reader'])}") as reader,
    ):
        signer = security.DigestSha256Signer()
        repository.attach_handler(
            "/app", lambda name, _, reply, __: reply(repository.make_data(name, b"text", signer))
        )
        assert await repository.register("/app")
        for _ in range(2):
            for version in (300, 300, 7):
                await reader.express(
                    f"/app/doc/v={version}", appv2.pass_all, forwarding_hint=["/files"]
                )
            counters = (await live.close_slot()).counters
        assert (counters.hits, counters.fills, counters.origin_requests) == (3, 2, 0)
        assert sorted(await pins(live, "edge")) == ["/app/doc", "/app/doc/v=7"]
