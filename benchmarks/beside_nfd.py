"""The agent beside NFD, in packets per CPU second of the routers: hits, and an uncached file.

unshare --net --map-root-user python benchmarks/beside_nfd.py

It needs nfd, nfdc, ndnserve and ndnget on the PATH. NFD listens on every address, which is why this
runs in a network namespace of its own. The file crosses three routers joined by UDP. The agents
are measured twice: on their own, with static routes, and under a controller.
"""

import contextlib
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import forwarder
import psutil

ROUNDS, SEGMENTS, SEGMENT_BYTES = 5, 20_000, (1000, 8000)
NODES = ("near", "middle", "far")
CACHE = "400MB"  # about what NFD's 65,536 packets come to
NFD_CONFIG = """
face_system {{
  unix {{
    path {socket}
  }}
  udp {{
    port {port}
    enable_v6 no
    mcast no
  }}
}}
authorizations {{
  authorize {{
    certfile any
    privileges {{
      faces
      fib
    }}
  }}
}}
rib {{
  localhost_security {{
    trust-anchor {{
      type any
    }}
  }}
}}
"""
NETWORK = f"""
nodes: {{near: {{cache: {CACHE}}}, middle: {{cache: {CACHE}}}, user: {{role: user}},
         far: {{role: origin, prefix: /files}}}}
links: [[user, near, 1], [near, middle, 1], [middle, far, 1]]
"""


@dataclass
class Chain:
    sockets: list[Path]
    routers: list[psutil.Process]

    def cpu_s(self) -> float:
        return sum(sum(router.cpu_times()[:2]) for router in self.routers)


class Bench(contextlib.ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self._ports = folder, iter(range(7000, 8000))

    def environment(self, router: Path) -> dict[str, str]:
        return os.environ | {
            "NDN_CLIENT_TRANSPORT": f"unix://{router}",
            "NDN_CLIENT_PIB": "pib-memory:",
            "NDN_CLIENT_TPM": "tpm-memory:",
        }

    @contextlib.contextmanager
    def running(self, router: Path, *command: object, **options: object) -> Iterator[psutil.Popen]:
        words = [str(word) for word in command]
        with psutil.Popen(words, env=self.environment(router), **options) as process:
            try:
                yield process
            finally:
                process.terminate()

    def start(self, listening: Path, *command: object) -> psutil.Popen:
        process = self.enter_context(self.running(listening, *command, stderr=subprocess.DEVNULL))
        while not listening.exists():
            if process.poll() is not None:
                sys.exit(f"{command[0]} did not start")
            time.sleep(0.05)
        return process

    def nfds(self) -> Chain:
        chain, ports = Chain([], []), [next(self._ports) for _ in NODES]
        for port in ports:
            path, config = self.folder / f"{port}.sock", self.folder / f"{port}.conf"
            config.write_text(NFD_CONFIG.format(socket=path, port=port))
            chain.sockets.append(path)
            chain.routers.append(self.start(path, "nfd", "--config", config))
        time.sleep(1)  # Its RIB service starts after its socket.
        for path, port in zip(chain.sockets, ports[1:], strict=False):
            route = ["nfdc", "route", "add", "/files", f"udp4://127.0.0.1:{port}"]
            subprocess.run(route, env=self.environment(path), check=True, capture_output=True)
        return chain

    def agents(self, directed: bool) -> Chain:
        chain, ports = Chain([], []), [next(self._ports) for _ in NODES]
        control = self.folder / "control.sock"
        if directed:
            (network := self.folder / "network.yaml").write_text(NETWORK)
            flags = f"--listen=unix://{control}", "--http=127.0.0.1:0", "--strategy=lce"
            self.start(control, sys.executable, "-m", "forecache", "controller", network, *flags)
        for node, port, onward in zip(NODES, ports, [*ports[1:], None], strict=True):
            chain.sockets.append(path := self.folder / f"{port}.sock")
            flags = [f"--name={node}", f"--listen=unix://{path}", f"--cache={CACHE}"]
            flags.append(f"--listen=udp://127.0.0.1:{port}")
            if directed:
                flags.append(f"--controller=unix://{control}")
            elif onward:
                flags.append(f"--route=/files=udp://127.0.0.1:{onward}")
            chain.routers.append(self.start(path, sys.executable, "-m", "forecache_agent", *flags))
        time.sleep(2)
        return chain

    def segments_per_cpu_s(self, chain: Chain, name: str, segment_bytes: int) -> float:
        (file := self.folder / "file").write_bytes(os.urandom(SEGMENTS * segment_bytes))
        serve = "ndnserve", f"--size={segment_bytes}", "-S", "id:/localhost/identity/digest-sha256"
        with (
            file.open("rb") as content,
            self.running(
                chain.sockets[-1], *serve, name, stdin=content, stderr=subprocess.PIPE
            ) as server,
        ):
            while b"Published" not in server.stderr.readline():
                pass
            time.sleep(0.5)
            before, environment = chain.cpu_s(), self.environment(chain.sockets[0])
            fetched = subprocess.run(["ndnget", name], env=environment, capture_output=True)
            if fetched.stdout != file.read_bytes():
                sys.exit(f"{name} did not arrive whole: {fetched.stderr.decode()}")
            return SEGMENTS / (chain.cpu_s() - before)


def main(bench: Bench) -> None:
    nfds, alone, directed = bench.nfds(), bench.agents(False), bench.agents(True)
    idle_mb = max(router.memory_info().rss for router in directed.routers) / 1e6
    print(f"an idle agent under a controller: {idle_mb:.0f} MB")
    forwarder.main(nfds.sockets[0], bench.folder)
    for size in SEGMENT_BYTES:
        rounds = [
            [
                bench.segments_per_cpu_s(c, f"/files/{size}/{n}", size)
                for c in (nfds, alone, directed)
            ]
            for n in range(ROUNDS)
        ]
        rates = [statistics.median(column) for column in zip(*rounds, strict=True)]
        print(f"uncached segments of {size:,} bytes per CPU second: NFD {rates[0]:,.0f}")
        for column, label in ((1, "alone"), (2, "under a controller")):
            ratios = sorted(each[column] / each[0] for each in rounds)
            spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
            print(f"  agents {label}: {rates[column]:,.0f}; ratio {spread}")


if __name__ == "__main__":
    if [name for _, name in socket.if_nameindex() if psutil.net_if_stats()[name].isup]:
        sys.exit("Run this in a new network namespace: see the top of the file.")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with tempfile.TemporaryDirectory() as scratch, Bench(Path(scratch)) as started:
        main(started)
