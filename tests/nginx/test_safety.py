"""What strangers send stays harmless, and HTTP means what it does with plain nginx."""

import ssl

import pytest
from aiohttp import web

from forecache_proto.units import Capacity
from forecache_proto.urls import url_of
from tests.support.commands import eventually, forecache
from tests.support.http import FRESH, LAST_YEAR, PRIVATE, ask, serving

ODD_URLS = [
    b"/",
    b"/a",
    b"/A",
    b"/%41",
    b"/a?b=$host&c=${fc_secret}",
    b'/";}include/etc/passwd;#',
    b"/\\",
    b'/\\"\\n\\x41',
    b"/'~^.*$",
    b"/default",
    b"//=/",
    b"/caf\xc3\xa9\xff",
    b"/Q$request_uri",
    b"/" + b"Long" * 240,
]


async def test_private_replies_are_not_shared_reported_or_pinned(pair, origin, bench):
    for path, headers in PRIVATE.items():
        origin.set(path, **headers)
    near, far = pair
    assert set(await near.sources(*PRIVATE, *PRIVATE, "/public")) == {"origin"}
    report = await near.report()
    assert (list(map(url_of, report.names)), report.counters.requests) == ([b"/public"], 13)
    assert [len(await node.files()) for node in pair] == [1, 1]
    assert await near.direct(pins=list(PRIVATE)[:5]) == 5
    assert await far.direct(pins=list(PRIVATE)[1:]) == 5
    assert set(await near.sources(*PRIVATE)) == {"origin"}
    held = [file.read_bytes() for node in pair for file in await node.files()]
    assert [content for content in held if b"KEY: /public" not in content] == []


async def test_reply_to_credentials_is_kept_from_everyone_else(pair, origin):
    async def whoever(request):
        return web.Response(text=request.headers.get("Authorization", "nobody"), headers=FRESH)

    near, _ = pair
    origin.replies = {"/me": whoever, "/pinned": whoever}
    await near.direct(pins=["/pinned"])
    for url in "/me", "/pinned":
        assert (await near.get(url, Authorization="alice")).body == b"alice"
    assert not (await near.report()).names
    for url in "/me", "/pinned":
        assert (await near.get(url)).body == b"nobody"
        assert (await near.get(url, Authorization="bob")).body == b"bob"


@pytest.mark.parametrize(
    "rule", [None, "no-transform", "must-revalidate", "public", 'note="a, max-age=60"']
)
async def test_reply_of_unstated_freshness_is_kept_unless_it_answers_a_cookie(node, origin, rule):
    origin.set("/page", Last_Modified=LAST_YEAR, **({"Cache_Control": rule} if rule else {}))
    await node.get("/page", Cookie="id=1")
    assert not (await node.report()).names
    assert await node.files() == []
    assert await node.sources("/page", "/page") == ["origin", "cache"]


async def test_reply_to_a_cookie_is_kept_if_it_states_a_lifetime(node, origin):
    origin.set("/age", Cache_Control="no-transform, Max-Age=60")
    origin.set("/shared", Cache_Control="s-maxage=60")
    origin.set("/date", Expires="Fri, 01 Jan 2100 00:00:00 GMT")
    for url in "/age", "/shared", "/date":
        await node.get(url, Cookie="id=1")
        assert await node.sources(url) == ["cache"]


async def test_reply_to_a_request_with_no_store_is_not_kept(pair):
    await pair[0].get("/a", Cache_Control="no-store")
    assert [await node.files() for node in pair] == [[], []]


async def test_other_methods_pass_through_once_with_their_bodies(pair, origin):
    async def echo(request):
        return web.Response(body=await request.read(), status=502, headers=FRESH)

    origin.replies["/form"] = echo
    for method in "POST", "PUT", "DELETE":
        reply = await pair[0].get("/form", method, body=method.encode())
        assert (reply.status, reply.body) == (502, method.encode())
    assert origin.asked == {"/form": 3}


@pytest.mark.parametrize("is_pinned", [False, True])
async def test_clients_get_what_plain_nginx_gives(pair, origin, bench, tmp_path, is_pinned):
    async def file(_):
        return web.FileResponse(tmp_path / "file", headers=FRESH)

    async def by_language(request):
        text = request.headers.get("Accept-Language", "any")
        return web.Response(text=text, headers=FRESH | {"Vary": "Accept-Language"})

    (tmp_path / "file").write_bytes(bytes(range(256)) * 2000)
    origin.replies = {"/file": file, "/varies": by_language}
    origin.set("/moved", status=302, Location=f"{origin.url}/file")
    origin.set("/away", status=301, Location="https://example.org/")
    origin.set("/gone", status=404)
    origin.set("/busy", status=503)
    plain = await bench.plain(
        "proxy_cache_path cache keys_zone=all:1m;"
        f"server {{ listen PORT; location / {{ proxy_cache all; proxy_pass {origin.url}; }} }}"
    )
    await pair[0].direct(pins=["/file", "/varies"] * is_pinned)
    tag = (await ask(origin.at, "/file", "HEAD")).headers["etag"]
    requests = [("/file", "GET", {"Range": "bytes=1000-1009"}), ("/file", "HEAD", {})]
    requests += [("/file", "GET", {}), ("/file", "GET", {"If_None_Match": tag})]
    requests += [("/varies", "GET", {"Accept_Language": each}) for each in ("fr", "de")]
    requests += [(url, "GET", {}) for url in ("/moved", "/away", "/gone", "/busy")]

    async def seen_at(at):
        replies = [await ask(at, url, method, **headers) for url, method, headers in requests * 2]
        names = "content-range", "content-length", "etag", "vary", "location"
        return [
            (
                r.status,
                r.body,
                [r.headers.get(name, "").replace(str(at.port), "") for name in names],
            )
            for r in replies
        ]

    ours = await seen_at(pair[0].at)
    assert [status for status, *_ in ours[:10]] == [
        206,
        200,
        200,
        304,
        200,
        200,
        302,
        301,
        404,
        503,
    ]
    assert ours == await seen_at(plain)


async def test_stale_pin_is_revalidated_and_follows_its_origin(node, origin):
    async def versioned(request):
        headers = {"Cache-Control": "max-age=1", "ETag": f'"{version}"'}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(text=version, headers=headers)

    async def is_revalidated():
        assert (await node.get("/news")).body == b"old"
        return "If-None-Match" in origin.requests[-1].headers

    async def is_new():
        return (await node.get("/news")).body == b"new"

    version, origin.replies["/news"] = "old", versioned
    await node.direct(pins=["/news"])
    await eventually(is_revalidated)
    version = "new"
    await eventually(is_new)
    assert len(await node.files()) == 1


async def test_urls_stay_text_whatever_they_hold(bench):
    echo = await bench.plain(
        'server { listen PORT; add_header Cache-Control max-age=60; return 200 "$request_uri"; }'
    )
    holder, asker = await bench.node("b; }", cache=Capacity(20)), await bench.node("a")
    await holder.wire(f"http://{echo.target}", admission="none")
    await asker.wire(f"http://{echo.target}", peers=[holder], admission="none")
    assert await holder.direct(pins=ODD_URLS) == 0
    await asker.direct(routes={url: {"b; }": 1} for url in ODD_URLS})
    for url in ODD_URLS:
        reply = await asker.get(url)
        assert (reply.body, reply.source) == (url, "peer")
    assert sorted(map(url_of, (await asker.report()).names)) == sorted(ODD_URLS)
    alike = "/DEFAULT", "/q$request_uri", "/%61", "/a/"
    assert set(await holder.sources(*alike, *alike)) == {"origin"}
    assert len(await holder.files()) == len(ODD_URLS)


async def test_client_cannot_forge_what_nodes_tell_each_other(pair, origin):
    near, far = pair
    origin.set("/lie", Forecache_Source="cache+1", Cache_Control="no-store")
    forged = {"Forecache_Lane": "probe", "Forecache_Trail": "f", "Forecache_Secret": "0" * 32}
    reply = await near.get("/lie", **forged)
    assert (reply.body, reply.source) == (b"content", "origin")
    seen = [*reply.headers, *origin.requests[0].headers]
    assert [name for name in seen if "forecache" in name.lower()] == []
    assert (await ask(far.site.peer_listen, "/lie", **forged)).status == 421
    counters = (await far.report()).counters
    assert (counters.origin_requests, counters.origin_fills, counters.cache_lookups) == (1, 0, 1)


async def test_origin_sees_no_header_of_the_fleet_when_a_peer_fails(pair, origin):
    near, far = pair
    origin.set("/busy", status=502)
    assert (await near.get("/busy")).status == 502
    far.stop_nginx()
    assert await near.sources("/dead") == ["origin"]
    seen = [name for request in origin.requests for name in request.headers]
    assert [name for name in seen if "forecache" in name.lower()] == []


async def test_node_reaches_only_the_part_of_the_origin_that_is_declared(bench, origin):
    node = await bench.node()
    await node.wire(f"{origin.url}/pub/", prefix="/my files")
    async with serving() as other:
        for url in f"{other.url}/my%20files/a", "/my%20files/a", "/my%20files?b":
            assert (await node.get(url, Host=other.at.target)).status == 200
        assert (await node.get(other.at.target, "CONNECT")).status in (400, 405)
        climbing = "/my%20files/../x", "/my%20files/%2E%2e%2fx", "/my%20files/..;/x"
        for url in "/x", "/my%20filesx", *climbing:
            assert (await node.get(url)).status == 404
        assert await node.direct(pins=[f"/{other.url}/a", *climbing]) == 4
        assert other.requests == []
    assert origin.asked == {"/pub/a": 1, "/pub/?b": 1}
    assert origin.requests[0].host == origin.at.target


async def test_origins_certificate_is_checked(bench, tmp_path):
    for name in "ours", "theirs":
        issue_for_localhost(tmp_path / name)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "ours/controller/tls.crt", tmp_path / "ours/controller/tls.key")
    statuses = []
    async with serving(tls) as origin:
        for name, host in ("ours", "localhost"), ("theirs", "localhost"), ("ours", "127.0.0.1"):
            node = await bench.node(name + host, origin_ca=tmp_path / name / "controller/ca.crt")
            await node.wire(f"https://{host}:{origin.at.port}")
            statuses.append(((await node.get("/a")).status, await node.direct(pins=["/b"])))
    assert statuses == [(200, 0), (502, 1), (502, 1)]


def issue_for_localhost(folder):
    assert forecache("certs", "star:2", "--out", folder, "--host=localhost").status == 0
