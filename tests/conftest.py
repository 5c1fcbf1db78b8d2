import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from playwright.async_api import async_playwright

from forecache.cli import collector
from forecache.deployment.nginx import lua_modules
from forecache.deployment.testbed import check_machine
from forecache.errors import InputError
from forecache.planners.base import PLANNERS
from forecache_agent.errors import AgentError
from forecache_agent.nginx import scripts
from forecache_agent.nginx.cli import find_nginx
from forecache_agent.policies.admission import STRATEGIES
from forecache_agent.policies.eviction import POLICIES
from tests.support.commands import ROOT
from tests.support.reference import Reference

RELEASE = "90083d4"
NGINX_RELEASE = "44f3778"  # the first that could direct nginx
LOCAL_URLS = ("http://127.0.0.1:", "file:", "data:")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
collector.hurry()


@pytest.fixture
def temporary_plugins():
    """Lets a test load plug-in files in this process, and unregisters their classes afterwards."""
    tables = [registry._classes for registry in (PLANNERS, POLICIES, STRATEGIES)]
    before = [dict(table) for table in tables]
    yield
    for table, old in zip(tables, before, strict=True):
        for name in [name for name in table if table[name].__module__.startswith("plugin_")]:
            del table[name]
        table.update(old)


@pytest.fixture(scope="session")
def installed():
    """Finds a program, or skips the test. With FORECACHE_NO_SKIPS, it fails instead."""

    def find(program):
        return shutil.which(program) or unavailable(f"{program} is not installed")

    return find


@pytest.fixture(scope="session")
def mininet():
    try:
        check_machine()
    except InputError as error:
        unavailable(str(error))


@pytest.fixture(scope="session")
def nginx():
    try:
        find_nginx()
    except AgentError as error:
        unavailable(str(error))
    if not lua_modules():
        unavailable(f"{scripts.PACKAGE} is not installed")


@pytest.fixture
async def page(installed):
    """A browser's page. Errors in it, and requests beyond loopback, fail the test."""
    faults = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=installed("chromium"))
        tab = await browser.new_page(viewport={"width": 1360, "height": 860})
        tab.on("pageerror", faults.append)
        tab.on("dialog", faults.append)
        tab.on("request", lambda r: r.url.startswith(LOCAL_URLS) or faults.append(r.url))
        yield tab
        await browser.close()
    assert faults == []


def unavailable(reason):
    (pytest.fail if os.environ.get("FORECACHE_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    if not (folder := os.environ.get("FORECACHE_REFERENCE")):
        pytest.skip("FORECACHE_REFERENCE does not name the folder of reference data")
    return Reference(Path(folder).resolve(), tmp_path_factory.mktemp("reference"))


@pytest.fixture
def short_tmp():
    """A folder whose path is short enough for Unix sockets."""
    with tempfile.TemporaryDirectory(prefix="fc-") as folder:
        yield Path(folder)


@pytest.fixture
def spawn():
    """Starts processes, and ends those same processes afterwards."""
    started = []

    def start(*command, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        started.append(subprocess.Popen([str(word) for word in command], **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def released_agent(commit, folder):
    """What to put before `python -m` so that it runs the agent of that commit."""
    archive = subprocess.run(
        ["git", "archive", commit, "agents", "proto"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"this copy of the repository does not have commit {commit}")
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
    return ["env", f"PYTHONPATH={folder}/agents:{folder}/proto"]


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    return released_agent(RELEASE, tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="session")
def nginx_release(tmp_path_factory):
    return released_agent(NGINX_RELEASE, tmp_path_factory.mktemp("release"))
