"""The `forecache-agent` command. It uses argparse, which keeps each of many agents small."""

import argparse
import asyncio
import contextlib
import gc
import logging
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

import uvloop

from forecache_agent.agent import Agent, Config
from forecache_agent.errors import AgentError
from forecache_agent.policies.eviction import POLICIES
from forecache_proto.addresses import CONTROL_PORT, Address
from forecache_proto.limits import MAX_REPORT_NAMES
from forecache_proto.tls import Credentials, check_exposure
from forecache_proto.units import Capacity
from forecache_runtime import plugins, systemd
from forecache_runtime.lifetime import stop_event
from forecache_runtime.open_files import raise_open_files

T = TypeVar("T")


class _Once(argparse.Action):
    """Stores a value, and refuses a second, which would silently replace it."""

    is_given = False

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if self.is_given:
            parser.error(f"{flag} takes one value, but is given twice")
        self.is_given = True
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\n")


def _checked(parse: Callable[[str], T]) -> Callable[[str], T]:
    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _route(text: str) -> tuple[str, Address]:
    prefix, _, address = text.rpartition("=")
    if not prefix or not address.startswith("udp"):
        raise ValueError("write PREFIX=udp://HOST:PORT")
    return prefix, Address.parse(address)


def _size_bytes(text: str) -> int:
    with contextlib.suppress(ValueError):
        if (size := Capacity.parse(text)).in_bytes and size.amount:
            return size.amount
    raise ValueError("write bytes with a unit, such as 2GB")


def _sketch_size(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= MAX_REPORT_NAMES // 2:
        raise ValueError(f"write a whole number from 1 to {MAX_REPORT_NAMES // 2}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="forecache-agent",
        description="An NDN router. Alone it is an LRU forwarder; a controller can direct it.",
    )
    parser.register("action", None, _Once)
    add = parser.add_argument
    name = parser.add_mutually_exclusive_group(required=True).add_argument
    name("--name", help="this router's node in the controller's network")
    name(
        "--instance",
        dest="name",
        type=_checked(systemd.name_of_instance),
        help="the same, as the instance of a systemd unit",
    )
    add(
        "--listen",
        action="append",
        type=_checked(Address.parse),
        required=True,
        metavar="ADDRESS",
        help="unix://PATH, tcp://HOST:PORT or udp://HOST:PORT; may be repeated",
    )
    add(
        "--cache",
        type=_checked(Capacity.parse),
        default=Capacity(100),
        help="objects, or bytes with a unit such as 64MiB (default: 100)",
    )
    add(
        "--memory",
        type=_checked(_size_bytes),
        metavar="SIZE",
        help="the most that cached packets may take, such as 2GB (default: a quarter of the "
        "machine's memory, or twice a cache of bytes)",
    )
    add(
        "--controller",
        type=_checked(lambda text: Address.parse(text, CONTROL_PORT)),
        metavar="ADDRESS",
        help="HOST:PORT or unix://PATH",
    )
    add(
        "--route",
        action="append",
        type=_checked(_route),
        default=[],
        metavar="PREFIX=udp://HOST:PORT",
        help="send a prefix to another forwarder; may be repeated",
    )
    add(
        "--multicast",
        action="append",
        default=[],
        metavar="PREFIX",
        help="send a prefix's Interests to every program that registers it; may be repeated",
    )
    add(
        "--tls",
        type=_checked(Credentials.read),
        metavar="FOLDER",
        help="this router's folder from `forecache certs`",
    )
    add("--insecure", action="store_true", help="allow a controller beyond loopback without TLS")
    add("--advertise", metavar="HOST", help="the host that neighbours send to, if not the UDP one")
    add("--emulate-delay", action="store_true", help="hold packets back by each link's delay")
    add(
        "--sketch-names",
        type=_checked(_sketch_size),
        metavar="N",
        help="how many objects the request counter keeps for sure (default: 10000, or more if the "
        "controller asks, for large caches)",
    )
    add("--eviction", default="lru", metavar="NAME", help="without a controller (default: lru)")
    add(
        "--plugin",
        action="append",
        default=[],
        metavar="FILE",
        help="a Python file or module with strategies or policies; may be repeated",
    )
    add("--seed", type=int, help="for nonces and routing draws")
    add("--watch-stdin", action="store_true", help="stop when standard input closes")
    return parser


async def _serve(config: Config, watch_stdin: bool) -> None:
    stop = asyncio.create_task(stop_event(watch_stdin).wait())
    async with Agent(config) as agent:
        addresses = " ".join(map(str, agent.listeners.addresses))
        print(f"{config.name}: listening on {addresses}", file=sys.stderr, flush=True)
        if warning := agent.listeners.udp and agent.listeners.udp.buffer_warning():
            print(f"{config.name}: {warning}", file=sys.stderr, flush=True)
        systemd.notify_ready()
        running = asyncio.create_task(agent.run())
        await asyncio.wait([stop, running], return_when=asyncio.FIRST_COMPLETED)
        if running.done():
            running.result()
        running.cancel()
        await asyncio.wait([running])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(arguments)
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    raise_open_files()
    logging.basicConfig(format="%(asctime)s %(message)s")
    try:
        plugins.load(args.plugin)
        if args.controller and not (args.tls or args.insecure):
            check_exposure("--controller", args.controller)
        if (policy := POLICIES.get(args.eviction)) is None:
            parser.error(
                f"no eviction {args.eviction!r} (choose from {', '.join(POLICIES.names())})"
            )
    except ValueError as error:
        parser.error(str(error))
    config = Config(
        name=args.name,
        listen=args.listen,
        cache=args.cache,
        controller=args.controller,
        routes=dict(args.route),
        advertise=args.advertise,
        emulate_delay=args.emulate_delay,
        sketch_names=args.sketch_names,
        seed=args.seed,
        eviction=policy,
        tls=args.tls,
        memory_bytes=args.memory,
        multicast=args.multicast,
    )
    # A store is many small objects that live long, and a packet leaves no cycles behind.
    gc.set_threshold(20_000, 20, 50)
    try:
        uvloop.run(_serve(config, args.watch_stdin))
    except AgentError as error:
        parser.error(str(error))
    gc.freeze()  # It spares a last collection, which many agents would make at once.
