"""Reaching into a testbed."""

import os
import re
import subprocess
from contextlib import asynccontextmanager

import psutil

from forecache.deployment.directory import Directory
from forecache.deployment.testbed import FABRIC, MininetDeployment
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


def switch_process(live):
    """Return the one ovs-vswitchd that runs all of a testbed's switches."""
    fabric = psutil.Process(live.children.processes[FABRIC].pid)
    [switch] = (each for each in fabric.children(recursive=True) if each.name() == "ovs-vswitchd")
    return switch


def frames_missed(live):
    """Count the frames that the kernel dropped because the userspace switch read them too late."""
    switch = switch_process(live)
    command = ["nsenter", f"--net=/proc/{switch.pid}/ns/net", "ss", "--packet", "--all", "--memory"]
    sockets = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return sum(map(int, re.findall(r",d(\d+)\)", sockets)))


async def losses(traffic, requests, rate_per_s):
    """Send requests, and return how many failed and how many retransmissions were made."""
    resent = traffic.retransmissions
    failed = await traffic.send(requests, rate_per_s)
    return failed, traffic.retransmissions - resent


def ofctl(live, verb, node, *arguments):
    bridge = f"s{live.network.index[node] + 1}"
    return on_host(live, node, "ovs-ofctl", "-O", "OpenFlow13", verb, bridge, *arguments)


def field(name, text):
    return [float(value) for value in re.findall(rf"\b{name}[=:]([\d.]+)", text)]
