"""The flags of the NDN router, and starting it from them."""

import argparse
import contextlib
import gc
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from forecache_agent.agent import Agent, Config
from forecache_agent.errors import AgentError
from forecache_agent.flags import Options, checked
from forecache_agent.policies.eviction import POLICIES
from forecache_proto.addresses import Address
from forecache_proto.limits import MAX_REPORT_NAMES
from forecache_proto.units import Capacity
from forecache_runtime import plugins

USAGE = "--name NAME --listen ADDRESS"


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


def add_flags(parser: argparse.ArgumentParser) -> None:
    _add_face_flags(parser.add_argument_group("faces and routes"))
    _add_cache_flags(parser.add_argument_group("caching"))
    _add_experiment_flags(parser.add_argument_group("experiments"))


def _add_face_flags(options: Options) -> None:
    add = options.add_argument
    add(
        "--listen",
        action="append",
        type=checked(Address.parse),
        required=True,
        metavar="ADDRESS",
        help="where to accept packets: unix://PATH, tcp://HOST:PORT or udp://HOST:PORT; may be "
        "repeated",
    )
    add(
        "--route",
        action="append",
        type=checked(_route),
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


def _add_cache_flags(options: Options) -> None:
    add = options.add_argument
    add(
        "--memory",
        type=checked(_size_bytes),
        metavar="SIZE",
        help="the most memory that cached packets may take, such as 2GB (default: a quarter of "
        "the machine's memory, or twice a --cache in bytes if that is more)",
    )
    add(
        "--store",
        type=lambda text: Path(text) if text else None,
        metavar="FOLDER",
        help="keep pinned objects on disk in this folder, so that they outlast a restart and may "
        "exceed --memory (default: in memory)",
    )
    add(
        "--eviction",
        default="lru",
        metavar="NAME",
        help="the eviction policy until a controller chooses one: "
        f"{', '.join(POLICIES.built_in_names())}, or a plug-in's (default: lru)",
    )
    add(
        "--plugin",
        action="append",
        default=[],
        metavar="FILE",
        help="a Python file or module with strategies or policies; may be repeated",
    )
    add(
        "--sketch-names",
        type=checked(_sketch_size),
        metavar="N",
        help="how many of the most requested objects are counted in each slot (default: 10000, "
        "or more if the controller asks for more)",
    )


def _add_experiment_flags(options: Options) -> None:
    add = options.add_argument
    add("--emulate-delay", action="store_true", help="hold packets back by each link's delay")
    add("--seed", type=int, metavar="N", help="the seed for nonces and random choices")


def _config(args: argparse.Namespace) -> Config:
    plugins.load(args.plugin)
    if (policy := POLICIES.get(args.eviction)) is None:
        raise AgentError(
            f"no eviction {args.eviction!r} (choose from {', '.join(POLICIES.names())})"
        )
    return Config(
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
        store=args.store,
    )


@contextlib.asynccontextmanager
async def started(args: argparse.Namespace) -> AsyncIterator[Callable[[], Awaitable[None]]]:
    """Open the router's sockets, and yield the function that runs it."""
    # Collect garbage seldom. The store is many long-lived objects, and packets create no cycles.
    gc.set_threshold(20_000, 20, 50)
    config = _config(args)
    async with Agent(config) as agent:
        addresses = " ".join(map(str, agent.listeners.addresses))
        print(f"{config.name}: listening on {addresses}", file=sys.stderr, flush=True)
        if warning := agent.listeners.udp and agent.listeners.udp.buffer_warning():
            print(f"{config.name}: {warning}", file=sys.stderr, flush=True)
        yield agent.run
