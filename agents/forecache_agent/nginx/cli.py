"""The flags of `forecache-agent --router nginx`, and starting the agent from them."""

import argparse
import os
import re
import shlex
import shutil
import ssl
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from forecache_agent.errors import AgentError
from forecache_agent.flags import Options
from forecache_agent.nginx.site import Site
from forecache_proto.addresses import Address

USAGE = (
    "--router nginx --name NAME --controller ADDRESS --folder FOLDER\n"
    "       --include FILE --listen ADDRESS --peer-listen ADDRESS"
)
_AUTHORITIES = "/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"


def find_nginx(name: str = "nginx") -> str:
    """Return the path of nginx, or raise AgentError.

    The sbin folders are searched too, since Debian leaves them off ordinary users' PATH.
    """
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    if found := shutil.which(name, path=path):
        return found
    raise AgentError(f"there is no program {name!r}: install the package nginx")


def add_flags(parser: argparse.ArgumentParser) -> None:
    _add_nginx_flags(parser.add_argument_group("nginx and its files"))
    _add_http_flags(parser.add_argument_group("clients, neighbours and origins"))


def _add_nginx_flags(options: Options) -> None:
    add = options.add_argument
    add("--folder", required=True, type=Path, help="where to keep the cache, the logs and the plan")
    add(
        "--include",
        required=True,
        type=Path,
        metavar="FILE",
        help="the file to write, which the http block of nginx's configuration must include",
    )
    add(
        "--nginx",
        default="nginx",
        metavar="COMMAND",
        help="the command that runs nginx, with any -c or -p (default: nginx)",
    )
    add(
        "--server-include",
        type=Path,
        metavar="FILE",
        help="your own directives for the clients' server, such as for TLS or an access log",
    )


def _add_http_flags(options: Options) -> None:
    add = options.add_argument
    add(
        "--listen",
        action="append",
        default=[],
        metavar="ADDRESS",
        help="where nginx accepts clients, as HOST:PORT; may be repeated",
    )
    add(
        "--peer-listen",
        required=True,
        metavar="ADDRESS",
        help="where nginx accepts other nodes, as HOST:PORT",
    )
    add(
        "--origin-ca",
        type=Path,
        metavar="FILE",
        help="the authorities that origins' certificates are checked against (default: the "
        "system's)",
    )
    add(
        "--fresh-seconds",
        type=int,
        metavar="N",
        help="the lifetime of a reply that states none, or 0 not to cache it (default: a tenth of "
        "the time since its Last-Modified, and at most a day)",
    )


def site_of(args: argparse.Namespace) -> Site:
    """Return the node's settings from its flags. Raises AgentError or ValueError for bad ones."""
    if args.controller is None:
        raise AgentError("--router nginx needs --controller")
    if not (args.listen or args.server_include):
        raise AgentError("clients need --listen, or a listen directive in --server-include")
    if (args.fresh_seconds or 0) < 0:
        raise AgentError(f"--fresh-seconds is {args.fresh_seconds}, not 0 or more")
    peer_listen = _address(args.peer_listen)
    listen = list(map(_address, args.listen))
    if args.advertise is None and peer_listen.host in ("0.0.0.0", "::"):
        raise AgentError(f"neighbours cannot send to {peer_listen}: name a host with --advertise")
    if peer_listen.port in (address.port for address in listen):
        raise AgentError("--peer-listen needs a port that clients do not use")
    program, *flags = shlex.split(args.nginx) or [""]
    return Site(
        name=args.name,
        cache=args.cache,
        listen=listen,
        peer_listen=peer_listen,
        folder=_path(args.folder),
        include=_path(args.include),
        command=[find_nginx(program), *flags],
        advertise=args.advertise,
        server_include=args.server_include and _path(args.server_include),
        origin_ca=_path(args.origin_ca) if args.origin_ca else system_authorities(),
        fresh_s=args.fresh_seconds,
    )


def system_authorities() -> Path | None:
    """Return the file with this system's trusted certificate authorities, if there is one."""
    files = map(Path, filter(None, (ssl.get_default_verify_paths().cafile, *_AUTHORITIES)))
    return next(filter(Path.is_file, files), None)


def _address(text: str) -> Address:
    address = Address.parse(text.removeprefix("http://"), default_port=80)
    if address.scheme != "tcp" or not address.port:
        raise AgentError(f"nginx cannot listen on {text}: write HOST:PORT, with a port above 0")
    return address


def _path(path: Path) -> Path:
    path = path.absolute()
    if re.search(r"[$*?\[\x00-\x1f]", str(path)):
        raise AgentError(f"nginx would not take {str(path)!r} as it is written: leave out $ * ? [")
    return path


@asynccontextmanager
async def started(args: argparse.Namespace) -> AsyncIterator[Callable[[], Awaitable[None]]]:
    """Put the saved plan in place, and yield the function that follows the controller."""
    from forecache_agent.nginx.router import NginxRouter

    site = site_of(args)
    async with NginxRouter(site) as router:
        print(f"{site.name}: directing nginx through {site.include}", file=sys.stderr, flush=True)
        yield partial(router.run, args.controller, args.tls)
