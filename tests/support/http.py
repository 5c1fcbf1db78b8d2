"""Fleets of real nginx for tests, and origins that say what they were asked."""

import asyncio
import random
import re
import shlex
import subprocess
import time
from collections import Counter
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from email.utils import formatdate
from itertools import pairwise
from pathlib import Path

import psutil
from aiohttp import web

from forecache.deployment import nginx
from forecache.model import Capacity, Link, Network, Node, Role
from forecache_agent.nginx.router import NginxRouter
from forecache_agent.nginx.site import Site
from forecache_proto import names
from forecache_proto.addresses import Address
from forecache_proto.urls import name_of
from forecache_proto.v1 import control_pb2 as pb
from tests.support.commands import AGENT, eventually

FRESH = {"Cache-Control": "max-age=3600"}
HOUR = {"Cache_Control": "max-age=3600"}
FILM = random.Random(1).randbytes(1_000_003) * 41
ROOMY = Capacity(100_000_000, in_bytes=True)
LAST_YEAR = formatdate(time.time() - 365 * 86400, usegmt=True)
PRIVATE = {
    "/private": {"Cache_Control": "max-age=60, Private"},
    "/no-store": {"Cache_Control": "no-store"},
    "/cookie": {"Cache_Control": "max-age=3600", "Set_Cookie": "id=1"},
    "/accelerated": {"X_Accel_Expires": "60", "Cache_Control": "private"},
    "/expired": {"Expires": "Thu, 01 Jan 1970 00:00:01 GMT"},
    "/anything": {"Cache_Control": "max-age=3600", "Vary": "*"},
}


@dataclass
class Reply:
    status: int
    headers: dict
    body: bytes

    @property
    def source(self):
        return self.headers["x-served-from"]


async def ask(at, url, method="GET", body=b"", **headers):
    """One request, byte for byte as given. An underscore in a header's name is a dash."""
    url = url if isinstance(url, bytes) else url.encode()
    headers = {"Host": at.target, "Content_Length": len(body)} | headers
    lines = "".join(f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items())
    reader, writer = await asyncio.open_connection(at.host, at.port)
    writer.write(b"%s %s HTTP/1.0\r\n%s\r\n%s" % (method.encode(), url, lines.encode(), body))
    head, _, content = (await asyncio.wait_for(reader.read(), 30)).partition(b"\r\n\r\n")
    writer.close()
    found = re.findall(r"\n([\w-]+): ([^\r]*)", head.decode("latin-1"))
    return Reply(int(head.split()[1]), {name.lower(): value for name, value in found}, content)


class Origin:
    """It answers with the URL that it was asked for, unless `replies` has a function for that."""

    def __init__(self):
        self.replies, self.requests = {}, []
        self.sent_bytes = 0  # of the bodies of `set_file`

    @property
    def asked(self):
        return Counter(request.raw_path for request in self.requests)

    async def answer(self, request):
        self.requests.append(request)
        if reply := self.replies.get(request.path):
            return await reply(request)
        return web.Response(body=request.raw_path.encode(errors="surrogateescape"), headers=FRESH)

    def set(self, path, body=b"content", status=200, **headers):
        async def reply(_):
            named = {name.replace("_", "-"): value for name, value in headers.items()}
            return web.Response(body=body, status=status, headers=named)

        self.replies[path] = reply

    def set_file(self, path, body, version="1", gate=None, **headers):
        """Serve ranges and conditions as a file server does. `gate` is awaited before a reply."""

        async def reply(request):
            named = {"ETag": f'"{version}"'} if version else {}
            named |= {name.replace("_", "-"): value for name, value in headers.items()}
            if gate:
                await gate()
            if version and request.headers.get("If-None-Match") == named["ETag"]:
                return web.Response(status=304, headers=named)
            named["Accept-Ranges"] = "bytes"
            first, stop, _ = request.http_range.indices(len(body))
            is_part = "Range" in request.headers
            if is_part:
                named["Content-Range"] = f"bytes {first}-{stop - 1}/{len(body)}"
            response = web.StreamResponse(status=206 if is_part else 200, headers=named)
            response.content_length = stop - first
            with suppress(ConnectionError):
                await response.prepare(request)
                for at in range(first, stop, 1 << 16):
                    await response.write(part := body[at : min(at + (1 << 16), stop)])
                    self.sent_bytes += len(part)
            return response

        self.replies[path] = reply


@asynccontextmanager
async def serving(tls=None, host="127.0.0.1", port=0):
    origin = Origin()
    runner = web.ServerRunner(web.Server(origin.answer, access_log=None), shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, host, port, ssl_context=tls).start()
    origin.at = Address("tcp", *runner.addresses[0])
    origin.url = f"http://{origin.at.target}"
    origin.stop = runner.cleanup
    try:
        yield origin
    finally:
        await runner.cleanup()


@asynccontextmanager
async def running(command):
    """An nginx that `nginx.lay_out` has set up."""
    (pid_file := Path(command[2], "nginx.pid")).unlink(missing_ok=True)
    with subprocess.Popen(
        nginx.until_we_end(command), stdin=subprocess.PIPE, start_new_session=True
    ) as process:
        await eventually(lambda: process.poll() is not None or pid_file.exists())
        assert process.poll() is None
        yield process


def line(url=None, cache=Capacity(5), routers="ab"):  # noqa: B008
    """A user, some routers in a row, and the origin."""
    nodes = [Node("u", Role.USER), *(Node(name, cache=cache) for name in routers)]
    nodes.append(Node("o", Role.ORIGIN, prefix="/", url=url))
    ends = pairwise(nodes)
    return Network(tuple(nodes), tuple(Link(a.name, b.name, 1) for a, b in ends))


class Directed:
    """One nginx with its agent, which a test directs in place of a controller."""

    def __init__(self, site):
        self.site, self.at = site, site.listen[0]

    async def start_agent(self):
        self.router = await NginxRouter(self.site).__aenter__()
        self.start_upkeep()

    def start_upkeep(self):
        self._tasks = list(map(asyncio.create_task, self.router.upkeep()))

    async def stop_agent(self):
        for task in self._tasks:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
        await self.router.__aexit__()

    async def offer(self, pins=(), routes=None, unpin=(), size_bytes=10, **fields):
        version = self.router.version
        directive = pb.Directive(epoch=1, version=version + 1, base_version=version, **fields)
        directive.unpin.extend(map(wire, unpin))
        for url in pins:
            directive.pin.add(name=wire(url), size_bytes=size_bytes)
        for url, choices in (routes or {}).items():
            route = directive.routes.add(name=wire(url))
            for target, probability in choices.items():
                route.choices.add(target=target, probability=probability)
        return await self.router.on_directive(directive)

    async def direct(self, **fields):
        """Returns how many pins are missing."""
        answer = await self.offer(**fields)
        assert answer.HasField("ack"), answer
        if "wiring" in fields:
            await eventually(self._has_handed_over)
        return await self.router.after_fills()

    def _has_handed_over(self):
        """An old worker takes connections until its title says that it is shutting down."""
        if self.nginx.poll() is not None:
            return True
        with suppress(psutil.NoSuchProcess):
            children = psutil.Process(self.nginx.pid).children()
            titles = [" ".join(child.cmdline()).strip() for child in children]
            return titles.count("nginx: worker process") <= 1
        return False

    async def wire(
        self, url, toward=None, peers=(), prefix="/", admission="lce", rules=None, **reaction
    ):
        wiring = pb.Wiring(next_hops={peer.site.name: peer.site.name for peer in peers})
        for peer in {*peers, toward} - {None}:
            at, key = str(peer.site.peer_listen), (peer.site.folder / "secret").read_bytes()
            wiring.neighbours.add(node=peer.site.name, address=at, key=key, delay_ms=2)
        next_hop = toward.site.name if toward else ""
        wiring.prefixes.add(
            prefix=names.from_text(prefix), url=url, next_hop=next_hop, delay_ms=10, rules=rules
        )
        share = float(admission != "none" or "homes" in reaction)
        await self.direct(
            wiring=wiring, reaction=pb.Reaction(admission=admission, share=share, **reaction)
        )

    async def get(self, url, method="GET", **options):
        return await ask(self.at, url, method, **options)

    async def sources(self, *urls):
        return [(await self.get(url)).source for url in urls]

    async def report(self):
        return await self.router.on_poll(1)

    async def files(self):
        """nginx stores a reply after its last byte is sent, and before it answers anything else."""
        await ask(self.site.peer_listen, "/")
        self.router.catch_up()
        return [file for file in self.site.objects.glob("*/*") if len(file.name) == 32]

    def stop_nginx(self):
        self.nginx.terminate()
        self.nginx.wait()


def waiting(*nodes):
    return sum(node.router.waiting_requests for node in nodes)


async def rush(origin, nodes, url, entries, waiters, body=b"content", **headers):
    """Ask at once at all these entries. The origin answers when so many requests are waiting."""
    opened = asyncio.Event()
    origin.set_file(url, body, gate=opened.wait, **headers)
    replies = asyncio.gather(*(node.get(url) for node in entries))
    await eventually(lambda: waiting(*nodes) >= waiters)
    opened.set()
    assert {reply.body for reply in await replies} == {body}


async def seek(node, first, last=""):
    reply = await node.get("/film", Range=f"bytes={first}-{last}")
    assert (reply.status, reply.body == FILM[first : (last or len(FILM)) + 1]) == (206, True)


def agent_of(site, control, *flags, program=(AGENT,)):
    """The command that runs a site's agent."""
    named = {"name": site.name, "listen": site.listen[0], "peer-listen": site.peer_listen}
    named |= {"folder": site.folder, "include": site.include, "nginx": shlex.join(site.command)}
    named |= {"server-include": site.server_include, "cache": site.cache, "controller": control}
    words = (f"--{name}={value}" for name, value in named.items())
    return *program, "--router=nginx", *words, *flags


def wire(url):
    return name_of(url if isinstance(url, bytes) else url.encode())


class Bench:
    """Makes nodes, and ends them afterwards."""

    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder

    def port(self):
        return nginx.reserve_port(self.stack)

    def site(self, name, cache=Capacity(5), folder=None, with_lua=True, **changes) -> Site:  # noqa: B008
        ports = self.port(), self.port()
        site = nginx.site_in((folder or self.folder) / name, name, cache, *ports, with_lua)
        return replace(site, **changes)

    async def node(self, name="a", **options):
        node = Directed(self.site(name, **options))
        # The agent writes its configuration before nginx starts, which saves a reload.
        node.router = await NginxRouter(node.site).__aenter__()
        node.nginx = await self.stack.enter_async_context(running(node.site.command))
        node.start_upkeep()
        self.stack.push_async_callback(node.stop_agent)
        return node

    async def chain(self, url, count=3, admission="lce", rules=None, **options):
        """Nodes in a row. The last is nearest the origin."""
        nodes = await asyncio.gather(*(self.node(name, **options) for name in "abcdef"[:count]))
        wirings = (
            node.wire(
                url,
                toward=nodes[place + 1] if place + 1 < count else None,
                peers=nodes[max(place - 1, 0) : place],
                admission=admission,
                rules=rules,
            )
            for place, node in enumerate(nodes)
        )
        await asyncio.gather(*wirings)
        return nodes

    async def plain(self, content, name="plain"):
        """An nginx that knows nothing of us. `PORT` in its configuration is where it listens."""
        at = self.port()
        command = nginx.lay_out(self.folder / name, content.replace("PORT", at.target))
        await self.stack.enter_async_context(running(command))
        return at
