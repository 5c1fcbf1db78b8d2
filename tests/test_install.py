"""The product runs when it is installed, away from the checkout."""

import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.support.commands import ROOT, finished

pytestmark = pytest.mark.deployment


def run(*command, **options):
    return subprocess.check_output([str(word) for word in command], text=True, **options)


def test_wheel_built_from_a_git_url_runs_the_demo(tmp_path, spawn):
    source, venv = tmp_path / "source", tmp_path / "venv"
    junk = shutil.ignore_patterns(".git", ".venv", "node_modules", ".*_cache", "__pycache__")
    shutil.copytree(ROOT, source, ignore=junk)
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-qm.", cwd=source)
    pip = sys.executable, "-m", "pip", "--quiet"
    run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, f"git+{source.as_uri()}")
    shutil.rmtree(source)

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
