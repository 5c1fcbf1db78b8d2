"""The product runs when it is installed, away from the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import tomllib

import pytest

from tests.support.commands import ROOT, eventually, finished
from tests.support.live import scrape, start_controller

pytestmark = pytest.mark.deployment


def run(*command, **options):
    return subprocess.check_output([str(word) for word in command], text=True, **options)


@pytest.fixture
def git_url(tmp_path):
    source = tmp_path / "source"
    junk = shutil.ignore_patterns(".git", ".venv", "node_modules", ".*_cache", "__pycache__")
    shutil.copytree(ROOT, source, ignore=junk)
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-qm.", cwd=source)
    return f"git+{source.as_uri()}"


async def test_agent_installs_alone_in_under_80_mb_and_is_directed(
    git_url, tmp_path, spawn, short_tmp
):
    run(sys.executable, "-m", "venv", venv := tmp_path / "venv")
    run(venv / "bin/pip", "install", "--quiet", f"{git_url}#subdirectory=agents")
    assert int(run("du", "-sk", venv).split()[0]) * 1024 < 80e6
    _, at = start_controller(spawn)
    flags = "--name=core", f"--listen=unix://{short_tmp}/a", f"--controller={at['control']}"
    spawn(venv / "bin/forecache-agent", *flags, cwd=tmp_path)

    async def is_connected():
        return (await scrape(at["http"]))("agent_connected", node="core")

    await eventually(is_connected)


def test_agent_asks_for_what_the_whole_does():
    whole, agent = (
        tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]
        for folder in (".", "agents")
    )
    assert set(agent["dependencies"]) < set(whole["dependencies"])
    assert (agent["version"], agent["requires-python"]) == (
        whole["version"],
        whole["requires-python"],
    )


def test_wheel_built_from_a_git_url_runs_the_demo(git_url, tmp_path, spawn):
    venv, pip = tmp_path / "venv", (sys.executable, "-m", "pip", "--quiet")
    run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, git_url)
    shutil.rmtree(tmp_path / "source")

    run(sys.executable, "-m", "venv", "--without-pip", venv)
    (wheel,) = tmp_path.glob("*.whl")
    run(*pip, "--python", venv / "bin/python", "install", "--no-deps", wheel)
    # Borrow our dependencies. Their folder's .pth files, which lead to the checkout, are not read.
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    script = "import forecache, forecache_agent as a, forecache_proto as p; print(forecache, a, p)"
    assert run(venv / "bin/python", "-c", script, cwd=tmp_path).count(str(packages)) == 3
    assert (packages / "forecache_proto/v1/control.proto").exists()

    flags = "topozoo/Arpanet196912", "--slots", 2, "--slot-requests", 300, "--json"
    flags += ("--strategy=cp-dynamic",)  # The default would be compiled all over again.
    demo = finished(spawn(venv / "bin/forecache", "demo", *flags, cwd=tmp_path)).json
    assert demo["failed"] == 0
    assert demo["slots"][1]["hit_rate"] > 0
    assert "--listen" in run(venv / "bin/forecache-agent", "--help", cwd=tmp_path)
