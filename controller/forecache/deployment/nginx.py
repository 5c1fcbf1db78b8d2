"""A controller, and an nginx with its agent for each node, on loopback."""

import asyncio
import os
import re
import shlex
import socket
import subprocess
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from forecache.deployment.directory import Directory
from forecache.deployment.loopback import Deployment, cancel
from forecache.deployment.processes import python
from forecache.deployment.processes import until_we_end as until_we_end
from forecache.errors import InputError, quoted
from forecache.model import Capacity, Network, Role
from forecache.model.checks import check_urls
from forecache_agent.errors import AgentError
from forecache_agent.nginx.cli import find_nginx, system_authorities
from forecache_agent.nginx.process import QUICK_PARSING
from forecache_agent.nginx.router import NginxRouter
from forecache_agent.nginx.site import Site
from forecache_agent.nginx.tables import quoted as word
from forecache_proto.addresses import Address
from forecache_proto.urls import OriginUrl

# Paths are relative to the node's folder. If nginx runs as root, its `user` directive keeps the
# workers as root too, so that they can read that folder.
MAIN_CONFIGURATION = """\
{modules}{user}
daemon off;
pid nginx.pid;
pcre_jit on;
worker_shutdown_timeout 60s;
events {{ worker_connections 2048; }}
http {{
    access_log off;
    client_body_temp_path temp;
    proxy_temp_path temp;
    fastcgi_temp_path temp;
    scgi_temp_path temp;
    uwsgi_temp_path temp;
    {content}
}}
"""
_LUA_MODULES = ("ndk_http_module.so", "ngx_http_lua_module.so")


def check_machine() -> str:
    """Return the path of nginx. Raises InputError if it is not installed."""
    try:
        return find_nginx()
    except AgentError as error:
        raise InputError(str(error)) from None


@lru_cache
def lua_modules() -> tuple[Path, ...]:
    """Return the files of nginx's Lua module in loading order, or none if it is not installed."""
    described = subprocess.run([check_machine(), "-V"], capture_output=True, text=True).stderr
    if not (folder := re.search(r"--modules-path=(\S+)", described)):
        return ()
    files = tuple(Path(folder[1], name) for name in _LUA_MODULES)
    return files if all(file.is_file() for file in files) else ()


def lay_out(folder: Path, content: str, modules: Sequence[Path] = ()) -> list[str]:
    """Write a configuration that needs no root, and return the command that runs nginx on it."""
    folder.mkdir(parents=True, exist_ok=True)
    text = MAIN_CONFIGURATION.format(
        modules="".join(f"load_module {word(str(module))};\n" for module in modules),
        user="" if os.geteuid() else "user root;",
        content=content,
    )
    (folder / "nginx.conf").write_text(text, encoding="utf-8")
    return [check_machine(), "-p", str(folder), "-c", "nginx.conf", "-e", "stderr"]


def reserve_port(stack: AsyncExitStack) -> Address:
    """Return a free loopback address, and keep it reserved until the stack closes.

    No outgoing connection can then take the port while its server is restarting.
    """
    held = stack.enter_context(socket.socket())
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    held.bind(("127.0.0.1", 0))
    return Address("tcp", *held.getsockname())


def site_in(
    folder: Path, name: str, cache: Capacity, listen: Address, peers: Address, with_lua: bool = True
) -> Site:
    """Set up one node's nginx in a folder, as an operator would, and return its description.

    Each reply gets an `X-Served-From` header that says where it came from.
    """
    include = folder / "forecache.conf"
    own = folder / "server.conf"
    command = lay_out(folder, f"include {word(str(include))};", lua_modules() if with_lua else ())
    include.touch()
    own.write_text("add_header X-Served-From $forecache_from always;\n", encoding="utf-8")
    return Site(
        name,
        cache,
        [listen],
        peers,
        folder / "cache",
        include,
        command,
        server_include=own,
        origin_ca=system_authorities(),
    )


class NginxDeployment(Deployment):
    """A deployment in which every node has an nginx, which its agent directs.

    An origin that has no URL is given one on loopback, where `HttpTraffic` serves its content.
    """

    def __init__(
        self,
        network: Network,
        controller_flags: Sequence[str],
        seed: int = 1,
        agent_plugins: Sequence[str] = (),
    ) -> None:
        super().__init__(network, controller_flags, seed, agent_plugins)
        self.sites: dict[int, Site] = {}
        self.own_origins: dict[int, Address] = {}

    def url(self, node: int) -> str:
        """Return the URL at which clients reach a node."""
        return f"http://{self.sites[node].listen[0].target}"

    def nginx_label(self, node: int) -> str:
        return f"the nginx of {quoted(self.network.names[node])}"

    def describe(self) -> dict[str, object]:
        return {"urls": {self.network.names[node]: self.url(node) for node in self.sites}}

    def ways_to_join(self) -> list[str]:
        users = self.network.with_role(Role.USER)
        prefix = self.network.nodes[self.network.with_role(Role.ORIGIN)[0]].prefix or ""
        path = shlex.quote(prefix.rstrip("/") + "/PATH")
        return [
            f"curl -I {self.url(user)}{path}    # at {self.network.names[user]}" for user in users
        ]

    def _prepare(self) -> None:
        nodes = list(self.network.nodes)
        for origin in self.network.with_role(Role.ORIGIN):
            if not nodes[origin].url:
                self.own_origins[origin] = at = reserve_port(self._stack)
                nodes[origin] = replace(nodes[origin], url=f"http://{at.target}")
        self.network = replace(self.network, nodes=tuple(nodes))
        check_urls(self.network)
        for host in {OriginUrl.parse(node.url).host.strip("[]") for node in nodes if node.url}:
            try:
                socket.getaddrinfo(host, None)
            except (OSError, UnicodeError) as error:
                raise InputError(f"cannot find the origin's host {quoted(host)}: {error}") from None

    def _directory(self) -> Directory:
        return replace(
            super()._directory(), urls={self.network.names[n]: self.url(n) for n in self.sites}
        )

    def add_site(self, node: int) -> None:
        found = self.network.nodes[node]
        listen = reserve_port(self._stack)
        peers = reserve_port(self._stack)
        self.sites[node] = site_in(self.folder / str(node), found.name, found.cache, listen, peers)

    async def start_nginx(self, node: int) -> None:
        label = self.nginx_label(node)
        site = self.sites[node]
        (pid_file := site.include.with_name("nginx.pid")).unlink(missing_ok=True)
        settings = (f"{name}={value}" for name, value in QUICK_PARSING.items())
        self.children.start(label, until_we_end(["env", *settings, *site.command]))
        await self.children.until(pid_file.exists, label)

    async def _start_agents(self) -> None:
        nodes = range(len(self.network.nodes))
        for node in nodes:
            self.add_site(node)
        await asyncio.gather(*map(self.start_nginx, nodes))
        routers = self.network.with_role(Role.ROUTER)
        outcomes = await asyncio.gather(
            *(self._run_agent(node) for node in nodes if node not in routers),
            return_exceptions=True,
        )
        for error in filter(None, outcomes):
            raise InputError(str(error)) if isinstance(error, AgentError) else error
        await self._start_in_turn(routers)

    async def _run_agent(self, node: int) -> None:
        router = await self._stack.enter_async_context(NginxRouter(self.sites[node]))
        self._stack.push_async_callback(cancel, asyncio.create_task(router.run(self.control)))

    def _has_started(self, node: int) -> bool:
        return bool(self.sites[node].include.stat().st_size)

    def start_agent(self, node: int) -> None:
        site = self.sites[node]
        flags = {
            "router": "nginx",
            "name": site.name,
            "cache": site.cache,
            "controller": self.control,
            "listen": site.listen[0],
            "peer-listen": site.peer_listen,
            "folder": site.folder,
            "include": site.include,
            "server-include": site.server_include,
            "nginx": shlex.join(site.command),
        }
        words = (f"--{flag}={value}" for flag, value in flags.items())
        self.children.start(self.label(node), [*python("forecache_agent"), *words, "--watch-stdin"])
