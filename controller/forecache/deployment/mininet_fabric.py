"""Builds a blueprint in Mininet, and holds it until standard input closes.

This is the first process of private network and process namespaces. When it ends, the kernel ends
Open vSwitch and every shell of Mininet's, and their interfaces go with them.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from mininet.link import TCIntf, TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch

_QUEUE_PACKETS = 100_000  # netem's default of 1,000 would drop packets on a long link.


def main(blueprint_file: Path) -> None:
    folder, blueprint = blueprint_file.parent, json.loads(blueprint_file.read_text())
    kernel = Path("/sys/module/openvswitch").exists()
    _run("ip", "link", "set", "lo", "up")
    _run("sysctl", "-qew", "net.ipv6.conf.default.disable_ipv6=1")
    probe = ["tc", "qdisc", "add", "dev", "lo", "root", "netem"]
    netem = subprocess.run(probe, capture_output=True).returncode == 0
    _start_open_vswitch(folder)
    network = _build(blueprint, kernel, netem)
    command = ["ovs-vsctl"]
    for switch in blueprint["switches"]:
        target = f'target="unix:{folder / "openflow.sock"}"'
        command += ["--", f"--id=@{switch}", "create", "Controller", target, "max_backoff=1000"]
        command += ["--", "set", "Bridge", switch, f"controller=@{switch}"]
    _run(*command)
    pids = {host.name: host.pid for host in network.hosts}
    datapath = "kernel" if kernel else "userspace"
    print("\n" + json.dumps({"pids": pids, "datapath": datapath, "netem": netem}), flush=True)
    sys.stdin.read()
    os._exit(0)  # Mininet's own teardown is slow, and has nothing to add.


def _start_open_vswitch(folder: Path) -> None:
    os.environ.update(dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(folder)))
    _run("ovsdb-tool", "create")
    _run("ovsdb-server", f"--remote=punix:{folder / 'db.sock'}", "--detach")
    _run("ovs-vsctl", "--no-wait", "init")
    _run("ovs-vswitchd", f"--unixctl={folder / 'ovs-vswitchd.ctl'}", "--detach")


def _build(blueprint: Any, kernel: bool, netem: bool) -> Any:
    Mininet.inited = True  # Otherwise it changes limits of the whole machine.
    TCIntf.bwParamMax = 1_000_000
    network = Mininet(switch=OVSSwitch, link=TCLink, controller=None)
    datapath = "kernel" if kernel else "user"
    for name, number in blueprint["switches"].items():
        network.addSwitch(
            name, dpid=f"{number:x}", datapath=datapath, protocols="OpenFlow13", batch=True
        )
    for name, address in blueprint["hosts"].items():
        network.addHost(name, ip=address).cmd("sysctl -qew net.ipv6.conf.default.disable_ipv6=1")
    for link in blueprint["links"]:
        (a, port_a), (b, port_b) = link["ends"]
        # The userspace datapath does not fill in checksums that a sender leaves to its card.
        shape = {"bw": link.get("mbps"), "txo": kernel}
        if netem and link.get("delay_ms"):
            shape |= {"delay": f"{link['delay_ms']:f}ms", "max_queue_size": _QUEUE_PACKETS}
        network.addLink(a, b, port_a, port_b, **shape)
    network.start()
    return network


def _run(*command: str) -> None:
    if status := subprocess.run(command, stdin=subprocess.DEVNULL).returncode:
        sys.exit(f"{command[0]} failed with status {status}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
