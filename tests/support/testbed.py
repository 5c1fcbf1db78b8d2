"""Reaching into a testbed."""

import os
import re
import subprocess
from contextlib import asynccontextmanager

import psutil

from forecache.deployment.directory import Directory
from forecache.deployment.testbed import MininetDeployment
from forecache.deployment.traffic import Traffic


@asynccontextmanager
async def emulate(net, trace, *flags):
    async with MininetDeployment(net, flags) as live, Traffic.attached(live, trace) as traffic:
        yield live, traffic


def on_host(live, node, *command):
    words, variables = Directory.find(live.folder).on_host(node, list(map(str, command)))
    done = subprocess.run(words, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def frames_missed(live):
    """Those that the kernel dropped since the userspace switch did not read them in time."""
    ours = (
        psutil.Process(child.pid)
        for child in live.children.processes.values()
        if child.poll() is None
    )
    [switch] = (
        p for top in ours for p in top.children(recursive=True) if p.name() == "ovs-vswitchd"
    )
    command = ["nsenter", f"--net=/proc/{switch.pid}/ns/net", "ss", "--packet", "--all", "--memory"]
    sockets = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return sum(map(int, re.findall(r",d(\d+)\)", sockets)))


async def losses(live, traffic, requests, rate_per_s):
    """Failures and retransmissions, in a run that the switch's process kept up with, or the third.

    If a busy machine holds that process up for a second, frames are lost before any flow sees them.
    """
    for _ in range(3):
        missed, resent = frames_missed(live), traffic.retransmissions
        failed = await traffic.send(requests, rate_per_s)
        if failed or frames_missed(live) == missed:
            break
    return failed, traffic.retransmissions - resent


def ofctl(live, verb, node, *arguments):
    bridge = f"s{live.layout.datapath_ids[node]}"
    return on_host(live, node, "ovs-ofctl", "-O", "OpenFlow13", verb, bridge, *arguments)


def field(name, text):
    return [float(value) for value in re.findall(rf"\b{name}[=:]([\d.]+)", text)]
