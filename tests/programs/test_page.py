"""The commands of docs/researchers/files.md, as a reader would paste them."""

import os
import re
import signal
from contextlib import suppress

import pytest

from tests.support.commands import BIN, ROOT, finished

pytestmark = pytest.mark.deployment


def test_page_pins_a_file_and_then_its_new_version(spawn, short_tmp):
    page = (ROOT / "docs/researchers/files.md").read_text("utf-8")
    script = "".join(re.findall(r"```bash\n(.*?)```", page, re.DOTALL))
    # Another test may have the status page's usual port.
    script = script.replace("forecache controller", "forecache controller --http 127.0.0.1:0")
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "TMPDIR": str(short_tmp), "HOME": str(short_tmp)}
    shell = spawn("bash", "-c", script, cwd=ROOT, env=environment, start_new_session=True)
    try:
        outcome = finished(shell, timeout=120)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    assert re.findall(r'"hits": (\d+)', outcome.out) == ["1", "2"], outcome
    assert (outcome.status, list(short_tmp.glob("tmp.*"))) == (0, [])
