"""The controller's HTTP routes."""

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from forecache.service.controller import Controller
from forecache.service.metrics import NetworkCollector


def application(controller: Controller) -> web.Application:
    registry = CollectorRegistry()
    registry.register(NetworkCollector(controller))
    ProcessCollector(registry=registry)

    async def metrics(_: web.Request) -> web.Response:
        content_type = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(registry), headers=content_type)

    app = web.Application()
    app.router.add_get("/metrics", metrics)
    return app
