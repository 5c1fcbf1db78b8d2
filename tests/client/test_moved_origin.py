"""An origin of nginx routers gets another URL."""

import signal
from dataclasses import replace

import pytest

from forecache.client import Client
from forecache.deployment.loopback import CONTROLLER
from forecache.deployment.nginx import NginxDeployment
from forecache.formats.network.graphml import to_graphml
from tests.support.commands import eventually
from tests.support.http import ask, line, serving

pytestmark = pytest.mark.deployment


async def test_new_url_purges_the_prefix_also_at_a_router_that_was_away(nginx):
    async with serving() as old, serving() as new:
        old.set("/doc", b"old", Cache_Control="max-age=3600")
        new.set("/doc", b"new", Cache_Control="max-age=3600")
        async with NginxDeployment(line(old.url), ["--strategy=lce"]) as live:
            index = live.network.index

            async def is_served(node, body):
                reply = await ask(live.sites[index[node]].listen[0], "/doc")
                return (reply.body, reply.source) == (body, "cache")

            await eventually(lambda: is_served("a", b"old"))
            await eventually(lambda: is_served("b", b"old"))
            agent = live.children.processes.pop(live.label(index["b"]))
            agent.kill()
            agent.communicate()
            nodes = (replace(n, url=new.url) if n.url else n for n in live.network.nodes)
            live.network_file.write_text(to_graphml(replace(live.network, nodes=tuple(nodes))))
            live.children.processes[CONTROLLER].send_signal(signal.SIGHUP)
            await eventually(lambda: is_served("a", b"new"))
            live.start_agent(index["b"])
            with Client(folder=live.folder) as client:
                await eventually(lambda: not client.status().router("b").pending_purges)
            assert (await ask(live.sites[index["b"]].listen[0], "/doc")).body == b"new"
