"""One or two nginx, directed by hand."""

import asyncio
import os
import signal
import subprocess
from collections import Counter

import pytest

from forecache_proto import names, tlv
from forecache_proto.units import Capacity
from forecache_proto.urls import url_of
from forecache_proto.v1 import control_pb2 as pb
from tests.support.commands import AGENT, eventually, finished
from tests.support.http import running, wire


async def test_pins_outlast_any_traffic_and_the_rest_is_lru(node, origin):
    await node.direct(pins=["/p", "/q", "/r"])
    for url in "/1", "/2", "/1", "/3":
        await node.get(url)
        report = await node.report()
    assert (report.occupancy.pinned, report.occupancy.reactive) == (3, 2)
    assert await node.sources("/p", "/q", "/r", "/1", "/3", "/2") == ["cache"] * 5 + ["origin"]
    assert origin.asked["/p"] == 1


async def test_cache_of_bytes_counts_content_and_a_giant_pushes_nothing_out(bench, origin):
    node = await bench.node(cache=Capacity(1000, in_bytes=True))
    await node.wire(origin.url)
    for url, size in ("/a", 400), ("/b", 500), ("/giant", 1001):
        origin.set(url, bytes(size), Cache_Control="max-age=60")
        await node.get(url)
    report = await node.report()
    assert (sorted(report.sizes), report.occupancy.reactive) == ([400, 500, 1001], 900)
    assert await node.sources("/a", "/b", "/giant") == ["cache", "cache", "origin"]


@pytest.mark.parametrize(("eviction", "kept"), [("lru", "/large"), ("gdsf", "/small")])
async def test_size_aware_policy_evicts_what_lru_would_keep(bench, origin, eviction, kept):
    node = await bench.node(cache=Capacity(1000, in_bytes=True))
    await node.wire(origin.url, eviction=eviction)
    for url, size in ("/small", 200), ("/large", 700), ("/new", 250):
        origin.set(url, bytes(size), Cache_Control="max-age=60")
        await node.get(url)
    assert (len(await node.files()), await node.sources(kept, "/new")) == (2, ["cache"] * 2)


async def test_pin_of_an_object_that_is_held_costs_no_fetch_and_no_copy(node, origin):
    await node.get("/a")
    (file,) = await node.files()
    inode = file.stat().st_ino
    await node.direct(pins=["/a", *["/b", "/c", "/d", "/e"]])
    assert (await node.sources("/a"), origin.asked["/a"]) == (["cache"], 1)
    assert (file.stat().st_ino, (await node.report()).counters.fills) == (inode, 4)


async def test_unpinned_object_is_served_until_its_release(node):
    await node.direct(pins=["/a", "/b"])
    await node.direct(unpin=["/a"])
    assert await node.sources("/a") == ["cache"]
    await node.direct(release=True)
    assert (len(await node.files()), await node.sources("/a")) == (1, ["origin"])


async def test_pin_that_is_no_url_or_does_not_fit_costs_no_other_pin(node):
    urls = [f"/{number}" for number in range(6)]
    no_url = pb.Pin(name=tlv.element(32_769, b"a b"))
    assert await node.direct(pin=[no_url], pins=urls) == 2
    assert await node.sources(*urls) == ["cache"] * 5 + ["origin"]
    assert await node.direct(unpin=["/0"], release=True) == 1
    assert await node.sources("/5") == ["cache"]


async def test_variants_of_a_pin_are_few_and_go_with_it(node, origin):
    origin.set("/a", Vary="Accept", Cache_Control="max-age=60")
    await node.direct(pins=["/a"])
    for kind in range(9):
        await node.get("/a", Accept=kind)
    await node.report()
    assert len(await node.files()) == 3
    await node.direct(unpin=["/a"], release=True)
    assert await node.files() == []


async def test_fill_comes_from_its_source_and_is_no_request(bench, origin):
    a, b = await bench.node("a"), await bench.node("b")
    await a.wire(origin.url, peers=[b])
    await b.wire(origin.url)
    await b.direct(pins=["/x"])
    await a.direct(pin=[pb.Pin(name=b"\x08\x01x", source="b")])
    counters = (await a.report()).counters
    assert (origin.asked, counters.fills, counters.fill_bytes, counters.requests) == (
        {"/x": 1},
        1,
        2,
        0,
    )


async def test_routes_keep_their_probabilities(bench, origin):
    a, b, c = [await bench.node(name) for name in "abc"]
    await a.wire(origin.url, peers=[b, c], admission="none")
    for holder in b, c:
        await holder.wire(origin.url)
        await holder.direct(pins=["/x"])
    await a.direct(routes={"/x": {"b": 0.1, "c": 0.55}})
    sources = Counter(await a.sources(*["/x"] * 2000))
    shares = [(await each.report()).counters.cache_hits / 2000 for each in (b, c)]
    assert shares == pytest.approx([0.1, 0.55], abs=0.05)  # over four standard deviations
    counters = (await a.report()).counters
    assert counters.steered == counters.peer_hits == sources["peer"]
    assert counters.latency_us == 4000 * sources["peer"] + 20_000 * sources["origin"]


async def test_each_object_has_one_home(bench, origin):
    a, b = [await bench.node(name, cache=Capacity(100)) for name in "ab"]
    homes = {"homes": [pb.Homes(buckets=[0, 1, 1, 0])], "routers": ["a", "b"], "admission": "none"}
    await a.wire(origin.url, peers=[b], **homes)
    await b.wire(origin.url, peers=[a], **homes)
    urls = [f"/{number}" for number in range(60)]
    await a.sources(*urls)
    assert "origin" not in await b.sources(*urls)
    held = [len(await node.files()) for node in (a, b)]
    at_a = sum(names.digest(wire(url)) % 4 in (0, 3) for url in urls)  # as in the simulator
    assert held == [at_a, 60 - at_a]


@pytest.mark.parametrize(
    ("admission", "held"), [("lce", [1, 1]), ("lcd", [0, 1]), ("edge", [1, 0]), ("none", [0, 0])]
)
async def test_reactive_strategy_chooses_the_caches_that_keep_a_copy(pair, origin, admission, held):
    for node in pair:
        await node.direct(reaction=pb.Reaction(admission=admission, share=1))
    await pair[0].get("/a")
    assert [len(await node.files()) for node in pair] == held


async def test_steered_request_that_misses_or_fails_goes_to_the_origin(pair, origin):
    near, far = pair
    await far.direct(routes={url: {"a": 1} for url in ("/back", "/dead")})
    assert await far.sources("/back") == ["origin"]  # It passes `far` twice.
    near.stop_nginx()
    assert await far.sources("/dead") == ["origin"]
    assert (origin.asked, (await far.report()).counters.steer_fallbacks) == (
        {"/back": 1, "/dead": 1},
        1,
    )


async def test_nodes_that_point_at_each_other_do_not_loop(pair, origin):
    near, far = pair
    await far.wire(origin.url, toward=near)
    assert await near.sources("/a") == ["origin"]
    assert [(await node.report()).counters.cache_lookups for node in pair] == [2, 1]


async def test_no_plan_reloads_nginx_or_closes_a_connection(pair, origin):
    near, far = pair
    before = (await near.report()).counters.router_reloads
    reader, writer = await asyncio.open_connection(near.at.host, near.at.port)
    homes = {"homes": [pb.Homes(buckets=[0, 1])], "routers": ["a", "b"], "eviction": "s3fifo"}
    for change in (
        lambda: near.direct(pins=["/a"]),
        lambda: near.direct(unpin=["/a"], routes={"/b": {"b": 1}}, release=True),
        lambda: near.wire(origin.url, peers=[far], admission="edge", **homes),
    ):
        await change()
        writer.write(b"HEAD /a HTTP/1.1\r\nHost: a\r\n\r\n")
        assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 200")
    writer.close()
    assert (await near.report()).counters.router_reloads == before
    await near.stop_agent()
    await near.start_agent()
    assert (await near.report()).counters.router_reloads == 0


async def test_both_parts_survive_restarts_of_both_programs(node, origin):
    await node.direct(pins=["/pin", "/retired"])
    await node.direct(unpin=["/retired"])
    await node.get("/passing")
    await node.stop_agent()
    node.stop_nginx()
    await node.start_agent()
    await node.router.after_fills()
    async with running(node.site.command):
        assert await node.sources("/pin", "/retired", "/passing") == ["cache"] * 3
        report = await node.report()
        assert (report.occupancy.pinned, report.occupancy.reactive, node.router.version) == (
            2,
            1,
            3,
        )


async def test_plan_made_during_an_outage_costs_no_pin(node, origin):
    await node.direct(pins=["/a", "/b"])
    node.router.greeting()
    await node.direct(unpin=["/a", "/b"], release=True)
    await node.report()
    await node.direct(pins=["/a"], release=True)
    await node.report()
    assert (origin.asked, len(await node.files())) == ({"/a": 1, "/b": 1}, 1)


async def test_damaged_plan_leaves_nginx_as_it_was_even_on_a_full_disk(node, monkeypatch):
    await node.direct(pins=["/a"])
    await node.stop_agent()
    (node.site.folder / "plan").write_bytes(b"\xff" * 9)
    await node.start_agent()
    monkeypatch.setattr("forecache_agent.nginx.files.Space.spare_bytes", lambda _: -1)
    await eventually(lambda: node.router.announcements()[0].health.disk_full)
    await node.report()
    assert (node.router.version, await node.sources("/a")) == (0, ["cache"])


async def test_rejected_configuration_changes_nothing_and_is_counted(node, origin):
    own, before = node.site.server_include, node.site.include.read_bytes()
    own.write_text((sound := own.read_text()) + "nonsense;")
    wiring = pb.Wiring(prefixes=[pb.PrefixRoute(url=f"{origin.url}/other")])
    nack = (await node.offer(pins=["/a"], wiring=wiring)).nack
    assert ('unknown directive "nonsense"' in nack.reason, nack.passing) == (True, True)
    assert (node.site.include.read_bytes(), await node.sources("/a")) == (before, ["origin"])
    assert (await node.report()).counters.rejected_configurations == 1
    own.write_text(sound)
    assert await node.direct(pins=["/a"], wiring=wiring) == 0


@pytest.mark.parametrize(
    "fields",
    [
        {"routes": {"/a": {"b": 0.7, "c": 0.7}}},
        {"reaction": pb.Reaction(admission="probcache", share=1)},
        {"wiring": pb.Wiring(prefixes=[pb.PrefixRoute(url="http://a; include b")])},
        {"wiring": pb.Wiring(neighbours=[pb.Neighbour(address="tcp://a;b:1", key=b"k")])},
    ],
    ids=range(4),
)
async def test_senseless_directive_is_refused_for_good(node, fields):
    nack = (await node.offer(**fields)).nack
    assert (bool(nack.reason), nack.passing, nack.running_version) == (True, False, 1)


@pytest.mark.parametrize("how", ["moved", "removed", "cut"])
async def test_rotated_log_is_followed_and_counted(node, how):
    log = node.site.log
    await node.sources("/before", "/before")
    await node.report()
    {
        "moved": lambda: log.rename(f"{log}.1"),
        "removed": log.unlink,
        "cut": lambda: os.truncate(log, 0),
    }[how]()

    async def is_in_the_new_file():
        sent.append(await node.get("/after"))
        return log.exists() and log.stat().st_size

    sent = []
    await eventually(is_in_the_new_file)
    report = await node.report()
    assert (list(map(url_of, report.names)), report.counts) == ([b"/after"], [len(sent)])
    assert report.counters.log_rotations == 1


async def test_log_does_not_grow_and_loses_no_line(node, monkeypatch):
    await node.stop_agent()
    monkeypatch.setattr("forecache_agent.nginx.log._ROTATE_BYTES", 2000)
    await node.start_agent()
    await node.sources(*["/a"] * 1000)
    counters = (await node.report()).counters
    assert (counters.requests, counters.log_rotations) == (1000, 0)
    await eventually(lambda: node.site.log.stat().st_size <= 2000)


async def test_full_disk_leaves_nginx_serving(bench, origin, short_tmp, mininet):
    (disk := short_tmp / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk], check=True)
    bench.stack.callback(subprocess.run, ["umount", "--lazy", disk])
    node = await bench.node(folder=disk)
    await node.wire(origin.url)
    await node.direct(pins=["/pin"])
    origin.set("/large", large := bytes(3 << 20), Cache_Control="max-age=60")
    with pytest.raises(OSError, match="No space"):
        (disk / "other").write_bytes(bytes(16 << 20))
    await eventually(lambda: node.router.announcements()[0].health.disk_full)
    assert ((await node.get("/large")).body, await node.sources("/pin")) == (large, ["cache"])
    (disk / "other").unlink()
    await eventually(lambda: not node.router.announcements()[0].health.disk_full)
    assert await node.sources("/large", "/large") == ["origin", "cache"]


async def test_frozen_nginx_is_announced_and_so_is_its_return(node):
    os.killpg(node.nginx.pid, signal.SIGSTOP)
    try:
        await eventually(lambda: node.router.announcements()[0].health.down)
    finally:
        os.killpg(node.nginx.pid, signal.SIGCONT)
    await eventually(lambda: not node.router.announcements()[0].health.down)


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--include=FOLDER/other.conf", "http block needs this line: include "),
        ("--nginx=no-such-nginx", "install the package nginx"),
        ("--peer-listen=0.0.0.0:8081", "name a host with --advertise"),
        ("--listen=udp://127.0.0.1:80", "write HOST:PORT"),
        ("--folder=/proc/none", "/proc/none: no such file"),
        ("--folder=FOLDER/$x", "leave out $"),
        ("--server-include=FOLDER/none", "nginx refuses its configuration"),
    ],
)
async def test_bad_flag_gets_one_line(bench, spawn, flag, cause):
    site = bench.site("a")
    flags = {"--listen": site.listen[0], "--peer-listen": site.peer_listen, "--folder": site.folder}
    flags |= {"--include": site.include, "--nginx": " ".join(site.command), "--name": "a"}
    flags |= dict([flag.replace("FOLDER", str(bench.folder)).split("=")])
    words = (f"{name}={value}" for name, value in flags.items())
    agent = spawn(AGENT, "--router=nginx", f"--controller=unix://{bench.folder}/none", *words)
    assert cause in finished(agent, timeout=30).refusal


async def test_request_that_passes_its_route_by_is_not_counted_as_steered(pair):
    _, far = pair
    await far.direct(routes={"/a": {"a": 1}})
    await far.get("/a", "OPTIONS")
    await far.get("/a")
    await far.get("/a", "POST")
    await far.get("/a")  # The neighbour may not yet have heard of the write.
    counters = (await far.report()).counters
    assert (counters.requests, counters.steered, counters.steer_fallbacks) == (4, 1, 0)


async def test_workers_can_enter_the_folder_whatever_the_umask(bench):
    before = os.umask(0o077)
    try:
        folder = (await bench.node()).site.folder
    finally:
        os.umask(before)
    modes = [path.stat().st_mode & 0o777 for path in (folder, folder / "secret")]
    assert modes == [0o755, 0o600]


async def test_size_is_what_the_cache_holds_and_not_what_gzip_sends(bench, origin):
    node = await bench.node()
    node.site.server_include.write_text("gzip on; gzip_types *; gzip_http_version 1.0;")
    await node.wire(origin.url)
    origin.set("/text", bytes(50_000), Cache_Control="max-age=60")
    assert len((await node.get("/text", Accept_Encoding="gzip")).body) < 1000
    assert (await node.report()).sizes == [50_000]
