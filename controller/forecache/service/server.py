"""Starting a controller's servers: gRPC, HTTP and OpenFlow."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from functools import partial

import grpc
from aiohttp import web
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from forecache.model import InputError
from forecache.openflow.app import Switches
from forecache.security.link_keys import LinkKeys
from forecache.service.binding import bind
from forecache.service.certificates import ServerTls, drop_revoked, watch_agents
from forecache.service.controller import Controller
from forecache.service.operator_rpc import OperatorService
from forecache.service.rpc import ControlService
from forecache.service.web import application
from forecache_proto.addresses import Address
from forecache_proto.pacing import FLOW_CONTROL
from forecache_proto.tls import Credentials
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1 import control_pb2_grpc as rpc
from forecache_runtime import sockets

_OPTIONS = (
    ("grpc.so_reuseport", 0),  # By default, a second controller would share the port in silence.
    # An agent that is frozen or cut off is noticed within 4 s, while consumers still retransmit.
    ("grpc.keepalive_time_ms", 1000),
    ("grpc.keepalive_timeout_ms", 3000),
    ("grpc.http2.ping_timeout_ms", 3000),
    ("grpc.max_concurrent_streams", 16),
    ("grpc.max_receive_message_length", 16 << 20),  # enough for the largest list of pins
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 5000),
    *FLOW_CONTROL,
)


@dataclass(frozen=True)
class Endpoints:
    """The addresses that a controller listens on."""

    control: Address
    http: Address
    openflow: Address | None = None


@dataclass(frozen=True)
class Security:
    """How a controller protects its endpoints."""

    credentials: Credentials | None = None
    """The TLS files. gRPC always uses them, and OpenFlow and HTTP do if their flags are set."""
    openflow_tls: bool = False
    http_tls: bool = False
    http_token: bytes | None = field(default=None, repr=False)
    """The token that HTTP clients must present, or None to ask for none."""


@dataclass(frozen=True)
class Serving:
    """A controller that is running."""

    endpoints: Endpoints
    """The addresses that were bound, with the real port in place of a 0."""
    running: asyncio.Task[None]
    """The controller's main task, which ends only if the controller fails."""


@contextlib.asynccontextmanager
async def serve(
    controller: Controller,
    endpoints: Endpoints,
    security: Security,
    preferred_http: Address | None = None,
) -> AsyncIterator[Serving]:
    """Run a controller and its servers for as long as the context is open.

    If `preferred_http` is given and is free, HTTP is served there and not at `endpoints.http`.
    Raises InputError if an address cannot be bound.
    """
    async with contextlib.AsyncExitStack() as stack:
        controller.tls = tls = ServerTls(security.credentials) if security.credentials else None
        if tls:
            controller.fleet.link_keys = LinkKeys(tls.current.key)
            tls.watchers.append(partial(drop_revoked, tls, controller.fleet))
            for watching in tls.watch(), watch_agents(controller.fleet):
                stack.callback(asyncio.create_task(watching).cancel)
        running = asyncio.create_task(controller.run())
        stack.callback(running.cancel)
        try:
            http_socket = stack.enter_context(bind(preferred_http or endpoints.http))
        except InputError:
            http_socket = stack.enter_context(bind(endpoints.http))
        # gRPC does not say why a bind fails, and takes over a Unix socket that is in use.
        with bind(endpoints.control) as probe:
            control = sockets.address_of(probe, endpoints.control)
        server = grpc.aio.server(options=_OPTIONS)
        rpc.add_ControlServicer_to_server(ControlService(controller, bool(tls)), server)
        rpc.add_OperatorServicer_to_server(OperatorService(controller, bool(tls)), server)
        await _add_health(server)
        if tls:
            server.add_secure_port(control.target, tls.for_grpc())
        else:
            server.add_insecure_port(control.target)
        await server.start()
        stack.push_async_callback(server.stop, None)
        stack.callback(controller.fleet.hang_up)

        runner = web.AppRunner(
            application(controller, security.http_token), access_log=None, shutdown_timeout=1
        )
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        https = tls.for_https() if tls and security.http_tls else None
        await web.SockSite(runner, http_socket, ssl_context=https).start()

        openflow = endpoints.openflow
        if openflow and controller.switches:
            switch_tls = tls if security.openflow_tls else None
            openflow = await _serve_switches(controller.switches, openflow, stack, switch_tls)

        http = sockets.address_of(http_socket, endpoints.http)
        yield Serving(Endpoints(control, http, openflow), running)


async def _serve_switches(
    switches: Switches,
    address: Address,
    stack: contextlib.AsyncExitStack,
    tls: ServerTls | None,
) -> Address:
    """Accept OpenFlow connections until the stack closes, and return the bound address."""
    bound = stack.enter_context(bind(address))
    start = asyncio.start_unix_server if address.scheme == "unix" else asyncio.start_server
    contexts = asyncio.Queue[ssl.SSLContext | None]()
    contexts.put_nowait(tls.current.server_context() if tls else None)
    if tls:
        tls.watchers.append(lambda: contexts.put_nowait(tls.current.server_context()))

    async def listen() -> None:
        # A TLS context never forgets a CA, so each renewal gets a new one, on the same socket.
        context = await contexts.get()
        while True:
            with contextlib.closing(await start(switches.accept, sock=bound.dup(), ssl=context)):
                context = await contexts.get()

    stack.push_async_callback(switches.close)
    stack.callback(asyncio.create_task(listen()).cancel)
    return sockets.address_of(bound, address)


async def _add_health(server: grpc.aio.Server) -> None:
    """Add gRPC's standard health service, which reports every service as serving."""
    service = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(service, server)
    for name in ("", *(found.full_name for found in pb.DESCRIPTOR.services_by_name.values())):
        await service.set(name, health_pb2.HealthCheckResponse.SERVING)
