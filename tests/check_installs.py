"""Checks what the dependencies promise, against the package index. `make check-installs` calls it.

They must resolve to wheels on macOS and Windows, and their lowest versions must pass some tests.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
UV = sys.executable, "-m", "uv", "--quiet"
PLATFORMS = "aarch64-apple-darwin", "x86_64-apple-darwin", "x86_64-pc-windows-msvc"
TEST_TOOLS = "hypothesis libcachesim playwright psutil pytest-asyncio pytest-timeout pytest-xdist"
TESTS = "cli compute formats released test_other_systems.py service/test_certificates.py"


def run(*command, **options):
    subprocess.run([str(word) for word in command], cwd=ROOT, check=True, **options)


def wheels_exist():
    for platform in PLATFORMS:
        for version in "3.11", "3.12", "3.13":
            target = f"--python-platform={platform}", f"--python-version={version}"
            run(
                *UV,
                "pip",
                "compile",
                "pyproject.toml",
                "--only-binary=:all:",
                *target,
                stdout=subprocess.DEVNULL,
            )
            print(f"wheels exist for {platform} and Python {version}", flush=True)


def lowest_versions_work(folder):
    run(*UV, "venv", f"--python={sys.executable}", folder)
    install = *UV, "pip", "install", f"--python={folder}"
    run(*install, "--resolution=lowest-direct", "--editable", ".")
    with (pins := folder / "pins.txt").open("w") as file:
        run(*UV, "pip", "freeze", f"--python={folder}", "--exclude-editable", stdout=file)
    run(*install, f"--constraint={pins}", *TEST_TOOLS.split())
    tests = (f"tests/{each}" for each in TESTS.split())
    compiled = {"XDG_CACHE_HOME": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    run(folder / "bin/pytest", "-q", "-n2", *tests, env=os.environ | compiled)


if __name__ == "__main__":
    wheels_exist()
    with tempfile.TemporaryDirectory() as scratch:
        lowest_versions_work(Path(scratch, "venv"))
