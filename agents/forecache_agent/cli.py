"""The `forecache-agent` command."""

import argparse
import asyncio
import contextlib
import gc
import importlib
import logging
import os
from collections.abc import Sequence
from types import ModuleType

import uvloop

from forecache_agent.errors import AgentError
from forecache_agent.flags import Options, Parser, checked
from forecache_proto.addresses import CONTROL_PORT, Address
from forecache_proto.tls import Credentials, check_exposure
from forecache_proto.units import Capacity
from forecache_runtime import systemd
from forecache_runtime.lifetime import stop_event
from forecache_runtime.open_files import raise_open_files

KINDS = {"ndn": "forecache_agent.ndn_cli", "nginx": "forecache_agent.nginx.cli"}
"""The module for each kind of router. Only the one that is chosen is imported.

Each has `USAGE`, `add_flags`, and `started`, a context manager that yields the function to run.
"""


def _add_kind(options: Options) -> None:
    text = "the kind of router; each kind has options of its own (default: ndn)"
    options.add_argument("--router", choices=KINDS, default="ndn", help=text)


def _kind(arguments: Sequence[str] | None) -> ModuleType:
    """Return the module of the kind of router that the arguments choose."""
    parser = Parser(add_help=False, allow_abbrev=False)
    _add_kind(parser)
    return importlib.import_module(KINDS[parser.parse_known_args(arguments)[0].router])


def _parser(kind: ModuleType) -> argparse.ArgumentParser:
    parser = Parser(
        usage=f"%(prog)s {kind.USAGE} [options]",
        description="Run an NDN router, or the agent that directs an nginx cache. Without a "
        "controller, the NDN router is a plain forwarder with an LRU cache. For the nginx agent's "
        "options, add --router nginx to --help.",
    )
    _add_router_flags(parser.add_argument_group("the router"))
    _add_controller_flags(parser.add_argument_group("the controller"))
    kind.add_flags(parser)
    parser.add_argument(
        "--watch-stdin", action="store_true", help="stop when standard input closes"
    )
    return parser


def _add_router_flags(options: Options) -> None:
    _add_kind(options)
    name = options.add_mutually_exclusive_group(required=True)
    name.add_argument("--name", help="this router's node in the controller's network")
    name.add_argument(
        "--instance",
        dest="name",
        type=checked(systemd.name_of_instance),
        help="the node's name, escaped as the instance of a systemd unit",
    )
    options.add_argument(
        "--cache",
        type=checked(Capacity.parse),
        default=Capacity(100),
        metavar="SIZE",
        help="the cache's size in objects, or in bytes with a unit such as 64MiB (default: 100)",
    )


def _add_controller_flags(options: Options) -> None:
    add = options.add_argument
    add(
        "--controller",
        type=checked(lambda text: Address.parse(text, CONTROL_PORT)),
        metavar="ADDRESS",
        help="the controller to follow, as HOST:PORT or unix://PATH",
    )
    add(
        "--tls",
        type=checked(Credentials.read),
        metavar="FOLDER",
        help="this router's certificate folder, made by `forecache certs`",
    )
    add("--insecure", action="store_true", help="allow a controller beyond loopback without TLS")
    add(
        "--advertise",
        metavar="HOST",
        help="the host that neighbours should send to (default: the host that is listened on)",
    )


async def _serve(kind: ModuleType, args: argparse.Namespace) -> None:
    """Run a router until it fails, or the process is told to stop."""
    stop = asyncio.create_task(stop_event(args.watch_stdin).wait())
    async with contextlib.AsyncExitStack() as stack:
        try:
            if args.controller and not (args.tls or args.insecure):
                check_exposure("--controller", args.controller)
            run = await stack.enter_async_context(kind.started(args))
        except ValueError as error:
            raise AgentError(str(error)) from None
        systemd.notify_ready()
        running = asyncio.create_task(run())
        await asyncio.wait([stop, running], return_when=asyncio.FIRST_COMPLETED)
        if running.done():
            running.result()
        running.cancel()
        await asyncio.wait([running])


def main(arguments: Sequence[str] | None = None) -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    kind = _kind(arguments)
    parser = _parser(kind)
    args = parser.parse_args(arguments)
    raise_open_files()
    logging.basicConfig(format="%(asctime)s %(message)s")
    try:
        uvloop.run(_serve(kind, args))
    except AgentError as error:
        parser.error(str(error))
    gc.freeze()  # Skip the final collection, which is slow when many agents stop at once.
