"""The controller's HTTP routes: metrics, the status page, and the data behind it."""

import asyncio
import base64
import contextlib
import hmac
from functools import lru_cache
from importlib import resources
from pathlib import PurePath

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from forecache.errors import InputError, unknown
from forecache.service import status
from forecache.service.commands.where import where
from forecache.service.controller import Controller
from forecache.service.metrics import NetworkCollector, Snapshot
from forecache_proto.plain import as_plain
from forecache_proto.v1 import control_pb2 as pb

_PAGE = resources.files(__package__) / "page"
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {"/": "index.html"} | {
    f"/{file.name}": file.name
    for file in _PAGE.iterdir()
    if PurePath(file.name).suffix in _CONTENT_TYPES
}
"""The file of the status page that each route serves."""
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def application(controller: Controller, token: bytes | None = None) -> web.Application:
    """Return the HTTP application. With a `token`, every request must present that token."""
    registry = CollectorRegistry()
    registry.register(NetworkCollector(controller))
    ProcessCollector(registry=registry)
    laid_out = lru_cache(maxsize=1)(status.topology)

    async def metrics(_: web.Request) -> web.Response:
        content_type = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        # With 1,000 nodes, writing the text takes much longer than reading the figures.
        body = await asyncio.to_thread(generate_latest, Snapshot(registry.collect()))
        return web.Response(body=body, headers=content_type)

    async def topology(_: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(laid_out, controller.fleet.network))

    async def snapshot(_: web.Request) -> web.Response:
        return web.json_response(status.snapshot(controller))

    async def router(request: web.Request) -> web.Response:
        name = request.query.get("name", "")
        sessions = controller.fleet.sessions
        if name not in sessions:
            return web.json_response({"error": unknown("node", name, sessions)}, status=404)
        speaks_http = controller.fleet.reaches_origins
        pins = controller.book.current.pins
        return web.json_response(status.router(sessions[name], speaks_http, pins))

    async def location(request: web.Request) -> web.Response:
        name = request.query.get("name", "").encode(errors="replace").decode()
        try:
            found = await asyncio.shield(where(controller, pb.WhereRequest(name=name)))
        except InputError as error:
            return web.json_response({"error": str(error)}, status=400)
        return web.json_response(as_plain(found))

    app = web.Application(middlewares=[_token_check(token)] if token else [])
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/api/topology", topology)
    app.router.add_get("/api/status", snapshot)
    app.router.add_get("/api/router", router)
    app.router.add_get("/api/where", location)
    for route in _FILES:
        app.router.add_get(route, _file)
    return app


def _token_check(token: bytes) -> Middleware:
    """Return middleware that refuses requests which lack the token.

    A client sends the token as a bearer token, or as the password of basic authentication with any
    user name.
    """

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        scheme, _, value = request.headers.get("Authorization", "").partition(" ")
        offered = value.strip().encode(errors="replace")
        if scheme.lower() == "basic":
            with contextlib.suppress(ValueError):
                offered = base64.b64decode(offered).partition(b":")[2]
        if not hmac.compare_digest(offered, token):
            raise web.HTTPUnauthorized(headers={"WWW-Authenticate": 'Basic realm="Forecache"'})
        return await handler(request)

    return check


async def _file(request: web.Request) -> web.Response:
    name = _FILES[request.path]
    content_type = _CONTENT_TYPES[PurePath(name).suffix]
    body = (_PAGE / name).read_bytes()
    return web.Response(body=body, content_type=content_type, charset="utf-8")


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
