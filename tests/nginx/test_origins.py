"""Each origin's rules: its hosts, its query parameters, its tokens, and its address."""

import socket

import pytest
from aiohttp import web

from forecache.deployment.nginx import NginxDeployment
from forecache.formats import load_network
from forecache_proto.units import Capacity
from forecache_proto.urls import url_of
from forecache_proto.v1 import control_pb2 as pb
from tests.support.commands import eventually
from tests.support.http import ask, serving

SITES = """
nodes:
  user: {{role: user}}
  cache: {{cache: 20}}
  shop: {{prefix: /, url: "{0}", hosts: [shop.example, www.shop.example], query: [id]}}
  films: {{prefix: /films, url: "{1}/media", hosts: [shop.example]}}
  rest: {{prefix: /, url: "{1}"}}
links: [[user, cache, 1], [cache, shop, 9], [cache, films, 9], [cache, rest, 9]]
"""


@pytest.mark.deployment
async def test_one_fleet_serves_several_sites_and_keeps_them_apart(origin, tmp_path):
    async with serving() as other:
        (file := tmp_path / "net.yaml").write_text(SITES.format(origin.url, other.url))
        origin.set("/moved", status=302, Location=f"{origin.url}/a")
        origin.set("/away", status=302, Location=f"{other.url}/a")
        async with NginxDeployment(load_network(file), ["--strategy=lce"]) as live:
            at = live.sites[0].listen[0]
            for host in "shop.example", "WWW.shop.example:8080", "elsewhere.example":
                for url in "/a?id=1&from=" + host, "/films/b":
                    assert (await ask(at, url, Host=host)).status == 200
            assert origin.asked == {"/a?id=1&from=shop.example": 1}
            assert other.asked == {
                "/media/b": 1,
                "/a?id=1&from=elsewhere.example": 1,
                "/films/b": 1,
            }
            for host, url in ("x", "/shop.example/a?id=1"), ("shop.example", "/../films/b"):
                assert (await ask(at, url, Host=host)).status in (400, 404)
            redirects = [await ask(at, url, Host="shop.example") for url in ("/moved", "/away")]
    locations = [reply.headers["location"] for reply in redirects]
    assert locations == [f"http://shop.example:{at.port}/a", f"{other.url}/a"]


async def test_only_the_named_parameters_tell_objects_apart(bench, origin):
    rules = pb.OriginRules(selects_query=True, query=["id", "v"])
    near, _ = await bench.chain(origin.url, 2, rules=rules, cache=Capacity(20))
    same = "/a?sig=1&v=2&id=7", "/a?id=7&v=2", "/a?id=7&sig=%2F;x&v=2&xid=8"
    assert await near.sources(*same) == ["origin", "cache", "cache"]
    assert await near.sources("/a?sig=1", "/a") == ["origin", "cache"]
    assert origin.requests[0].raw_path == same[0]
    assert list(map(url_of, (await near.report()).names)) == [b"/a?id=7&v=2", b"/a"]
    # An origin may read each of these as another id, so none may be stored as object 9.
    for unclear in "id=9&id=8", "id=9&%69d=8", "id=9&x=1;id=8", "id=9&ID=8", "id=9&id[]=8":
        assert await near.sources(f"/a?{unclear}") == ["origin"]
    assert (await near.get("/a?id=9")).body == b"/a?id=9"


@pytest.mark.parametrize(("is_shared", "fetches"), [(True, 1), (False, 3)])
async def test_public_reply_to_a_token_is_shared_among_tokens_if_the_rule_allows(
    bench, origin, is_shared, fetches
):
    async def blob(request):
        if "Authorization" not in request.headers:
            return web.Response(status=401)
        return web.Response(text="layer", headers={"Cache-Control": "public, max-age=60"})

    rules = pb.OriginRules(never_shares_authorized=not is_shared)
    near, far = await bench.chain(origin.url, 2, rules=rules)
    origin.replies["/blob"] = blob
    for node, token in (near, "alice"), (near, "bob"), (far, "carol"):
        assert (await node.get("/blob", Authorization=token)).body == b"layer"
    assert (origin.asked["/blob"], len((await near.report()).names)) == (fetches, int(is_shared))
    assert (await near.get("/blob")).status == 401
    if not is_shared:
        assert (await far.report()).counters.cache_lookups == 2  # No token crossed the link.


@pytest.mark.parametrize("with_lua", [True, False])
async def test_origins_address_follows_dns(bench, origin, monkeypatch, with_lua):
    def look_up(host, *arguments, **options):
        if host != "origin.invalid":
            return real(host, *arguments, **options)
        if not addresses:
            raise socket.gaierror("no such name")
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (each, 0)) for each in addresses]

    async def reaches_the_new_address():
        await node.get(f"/{len(origin.requests)}")
        return moved.requests

    real = socket.getaddrinfo
    addresses = ["127.0.0.1"]
    monkeypatch.setattr("socket.getaddrinfo", look_up)
    monkeypatch.setattr("forecache_agent.nginx.router._LOOK_UP_GAP_S", 0.05)
    node = await bench.node(with_lua=with_lua)
    await node.wire(f"http://origin.invalid:{origin.at.port}")
    reloads = (await node.report()).counters.router_reloads
    addresses.clear()
    assert (await node.get("/before")).status == 200
    async with serving(host="127.0.0.3", port=origin.at.port) as moved:
        addresses += "127.0.0.2", "127.0.0.3"  # The first refuses connections.
        await eventually(reaches_the_new_address)
    assert moved.requests[0].host == f"origin.invalid:{origin.at.port}"
    if with_lua:
        assert (await node.report()).counters.router_reloads == reloads
