"""What runs in the guest: the systemd units, and the testbed on the kernel's datapath."""

import json
import os
import shutil
import ssl
import subprocess
import time
import urllib.request
from pathlib import Path

FORECACHE, SOURCE = "/opt/forecache/bin/forecache", Path("/opt/source")
PYTHON = "/opt/forecache/bin/python"
ETC = Path("/etc/forecache")
CERTS, NETWORK = ETC / "certs", ETC / "network.yaml"
LINE = """
nodes: {edge-1: {cache: 5}, src: {prefix: /}, home: {role: user}}
links: [[home, edge-1, 1], [edge-1, src, 5]]
"""
STAR = """
nodes: {src: {prefix: /}, core: {cache: 1}, a: {cache: 10}, b: {cache: 10},
  u: {role: user}, v: {role: user}}
links: [[core, src, 30], [core, a, 2, 100], [core, b, 2, 100], [a, b, 9], [a, u, 1], [b, v, 1]]
"""


def run(*command):
    return subprocess.check_output([str(word) for word in command], text=True)


def eventually(condition, what):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, f"not so: {what}"
        time.sleep(1)
    print("ok:", what)


def metric(start):
    """The values of the samples that start so."""
    trust = ssl.create_default_context(cafile=CERTS / "monitoring/ca.crt")
    token = {"Authorization": "Bearer " + (CERTS / "monitoring/token").read_text()}
    request = urllib.request.Request("https://127.0.0.1:9464/metrics", headers=token)
    with urllib.request.urlopen(request, context=trust) as reply:
        lines = reply.read().decode().splitlines()
    return [float(line.split()[-1]) for line in lines if line.startswith(f"forecache_{start}")]


def units_run_with_tls():
    ETC.mkdir()
    NETWORK.write_text(LINE)
    run(FORECACHE, "certs", NETWORK, "--out", CERTS, "--host=127.0.0.1")
    options = f"--tls={CERTS}/controller --http-tls --http-token={CERTS}/controller/token"
    (ETC / "controller.env").write_text(f"NETWORK={NETWORK}\nOPTIONS={options} --strategy=lce\n")
    agents = [f"forecache-agent@{node}" for node in ("edge-1", "src", "home")]
    for node in "edge-1", "src", "home":
        (ETC / f"agent-{node}.env").write_text(f"OPTIONS=--tls={CERTS}/nodes/{node}\n")
    shutil.copytree(SOURCE / "deploy/systemd", "/etc/systemd/system", dirs_exist_ok=True)
    run("systemctl", "daemon-reload")
    run("systemctl", "start", "forecache-controller")
    run("systemctl", "reload", "forecache-controller")
    eventually(lambda: sum(metric("reloads_total")) == 1, "a reload straight after the start")
    run("systemctl", "start", *agents)
    eventually(lambda: metric("agent_connected") == [1, 1, 1], "agents connect with TLS")
    eventually(lambda: metric("open_links") == [0, 0, 0], "every link has a key")

    processes = run("systemctl", "show", "-p", "MainPID", "forecache-controller", *agents)
    run(FORECACHE, "certs", NETWORK, "--out", CERTS, "--renew", "--days=700")
    far = time.time() + 690 * 86400
    eventually(lambda: min(metric("certificate_expiry")) > far, "renewals are taken up")
    assert processes == run("systemctl", "show", "-p", "MainPID", "forecache-controller", *agents)
    eventually(
        lambda: "rmem_max" in run("journalctl", "-u", agents[0]), "a stock rmem_max is named"
    )

    run("systemctl", "start", "forecache-agent@plain")  # It has no certificates to load.
    print("ok: a unit starts without TLS")
    run("systemctl", "stop", "forecache-controller", "forecache-agent@plain", *agents)


def unit_directs_debians_own_nginx():
    """Its master is root and its workers are not, as in no test on the host."""
    (site := Path("/run/site")).mkdir()
    (site / "file").write_text("content")
    os.utime(site / "file", (0, 0))  # Its age is all that says how long it is fresh.
    origin = subprocess.Popen(
        [PYTHON, "-m", "http.server", "-b", "127.0.0.1", "-d", site], stderr=subprocess.DEVNULL
    )
    NETWORK.write_text(LINE.replace("prefix: /", "prefix: /, url: 'http://127.0.0.1:8000'"))
    settings = ETC / "controller.env"
    settings.write_text(settings.read_text().replace("lce", "greedy-caching --slot-seconds=3"))
    options = f"--listen=127.0.0.1:8080 --tls={CERTS}/nodes/edge-1"
    (ETC / "nginx-edge-1.env").write_text(f"OPTIONS={options}\n")
    units = "nginx", "forecache-controller", "forecache-nginx@edge-1"
    run("systemctl", "start", *units)
    eventually(lambda: any(metric("router_plan_version")), "nginx is directed")

    def hits():
        with urllib.request.urlopen("http://127.0.0.1:8080/file") as reply:
            assert reply.read() == b"content"
        return sum(metric("hits_total"))

    eventually(hits, "nginx serves a pin")
    origin.terminate()
    Path("/var/cache/forecache-nginx/requests.log").unlink()
    run("systemctl", "restart", "nginx", units[-1])
    before = hits()
    eventually(lambda: hits() > before + 5, "it still does after restarts, with no origin")
    Path("/var/cache/forecache-nginx/requests.log").unlink()
    eventually(lambda: sum(metric("log_rotations_total")), "a removed log is noticed")
    before = hits()
    eventually(lambda: hits() > before + 5, "workers write to the new log")
    run("systemctl", "stop", units[-1])
    Path("/etc/nginx/conf.d/00-forecache.conf").unlink()
    run("systemctl", "reload", "nginx")
    run("systemctl", "stop", *units)


def testbed_runs_on_the_kernels_datapath_with_netem():
    Path("/tmp/star.yaml").write_text(STAR)
    rows = (f"{n / 20},{'uv'[n % 2]},/{n // 2 * (7, 3)[n % 2] % 20},7000\n" for n in range(160))
    Path("/tmp/trace.csv").write_text("time,node,name,size\n" + "".join(rows))
    flags = "--trace=/tmp/trace.csv", "--strategy=cp-dynamic", "--slots=2", "--rate=20", "--json"
    result = json.loads(run(FORECACHE, "testbed", "/tmp/star.yaml", *flags))
    assert (result["datapath"], result["link_delay"], result["failed"]) == ("kernel", "netem", 0)
    last = result["slots"][-1]
    assert abs(last["hit_rate"] - last["model_hit_rate"]) <= 0.03 and last["peer_hits"] > 0
    print("ok: the testbed, with a hit rate of", last["hit_rate"])


try:
    units_run_with_tls()
    unit_directs_debians_own_nginx()
    testbed_runs_on_the_kernels_datapath_with_netem()
except Exception:
    print(run("journalctl", "--no-pager", "-n", 60, "-u", "forecache-*"))
    raise
print("the guest passed")
