"""A program that builds a network in Mininet, and keeps it until its standard input closes.

Its argument is a JSON blueprint of the switches, hosts and links, which `testbed` writes.

This is the first process of private network and process namespaces. When it ends, the kernel ends
Open vSwitch and every shell of Mininet's, and their interfaces go with them.
"""

import contextlib
import ctypes
import io
import json
import os
import select
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any

from mininet.link import TCIntf, TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch

_QUEUE_PACKETS = 100_000  # netem's default of 1,000 would drop packets on a long link.
_PORT_BUFFER_BYTES = 16 << 20
_SO_SNDBUFFORCE = 32
_SO_RCVBUFFORCE = 33
_SYS_PIDFD_GETFD = 438  # the same on every architecture but Alpha and MIPS


def main(blueprint_file: Path) -> None:
    """Build the network, print a JSON description of it, and wait for standard input to close."""
    folder = blueprint_file.parent
    blueprint = json.loads(blueprint_file.read_text())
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
    switch_pid = int((folder / "ovs-vswitchd.pid").read_text())
    _enlarge_port_buffers(switch_pid)
    print("\n" + json.dumps({"pids": pids, "datapath": datapath, "netem": netem}), flush=True)
    while not (select.select([0], [], [], 1)[0] and not os.read(0, 4096)):
        _enlarge_port_buffers(switch_pid)  # A user may have added ports.
    os._exit(0)  # The kernel cleans up. Mininet's own teardown is slow.


def _start_open_vswitch(folder: Path) -> None:
    os.environ.update(dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(folder)))
    _run("ovsdb-tool", "create")
    _run("ovsdb-server", f"--remote=punix:{folder / 'db.sock'}", "--detach")
    _run("ovs-vsctl", "--no-wait", "init")
    _run("ovs-vswitchd", f"--unixctl={folder / 'ovs-vswitchd.ctl'}", "--pidfile", "--detach")


def _enlarge_port_buffers(switch_pid: int) -> None:
    """Give the userspace datapath's ports room for the frames that come while it waits for a CPU.

    Open vSwitch uses packet sockets of the default size, which hold about 90 frames, and has no
    setting for that. The rest of a burst is lost, either as it comes in or as it waits to go out
    over a shaped link. Raising the default would affect the whole machine, so this function copies
    the daemon's file descriptors, and resizes its sockets through them. That needs Linux 5.6.
    """
    syscall = ctypes.CDLL(None).syscall
    with contextlib.suppress(OSError), io.FileIO(os.pidfd_open(switch_pid)) as daemon:
        for link in Path(f"/proc/{switch_pid}/fd").iterdir():
            if not link.is_socket():
                continue
            if (borrowed := syscall(_SYS_PIDFD_GETFD, daemon.fileno(), int(link.name), 0)) >= 0:
                with socket.socket(fileno=borrowed) as port:
                    if port.family == socket.AF_PACKET:
                        for option in _SO_RCVBUFFORCE, _SO_SNDBUFFORCE:
                            port.setsockopt(socket.SOL_SOCKET, option, _PORT_BUFFER_BYTES)


def _build(blueprint: Any, kernel: bool, netem: bool) -> Any:
    """Return a started Mininet. `kernel` and `netem` say which kernel modules are available."""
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
        if netem:
            shape |= netem_options(link)
        network.addLink(a, b, port_a, port_b, **shape)
    network.start()
    return network


def netem_options(link: dict[str, Any]) -> dict[str, object]:
    """Return the options of Mininet's TCLink for a link's delay, jitter, loss and queue."""
    if not any(map(link.get, ("delay_ms", "jitter_ms", "loss_percent", "max_queue_size"))):
        return {}
    return {
        "delay": f"{link['delay_ms']:f}ms",  # tc takes a jitter only after a delay, even of 0.
        "jitter": f"{link['jitter_ms']:f}ms" if link["jitter_ms"] else None,
        "loss": link["loss_percent"],
        "max_queue_size": link["max_queue_size"] or _QUEUE_PACKETS,
    }


def _run(*command: str) -> None:
    if status := subprocess.run(command, stdin=subprocess.DEVNULL).returncode:
        sys.exit(f"{command[0]} failed with status {status}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
