import os
import subprocess
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.reference import Reference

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
