import subprocess
import sys
from dataclasses import fields

from forecache.control import codec
from forecache.service import metrics
from forecache_agent.counting.counters import Counters
from tests.support.commands import ROOT


def test_committed_stubs_are_what_the_proto_file_generates(tmp_path):
    subprocess.run([sys.executable, ROOT / "proto/generate.py", tmp_path], check=True)
    generated = sorted(path.relative_to(tmp_path) for path in tmp_path.rglob("*.py*"))
    assert len(generated) == 4
    for path in generated:
        fresh, committed = (tmp_path / path).read_text(), (ROOT / "proto" / path).read_text()
        assert fresh == committed, f"{path} is stale: run `make proto`"


def test_every_counter_of_the_protocol_is_kept_by_agents_and_exported():
    assert {f.name for f in fields(Counters)} == set(codec.COUNTERS) == set(metrics._AGENT_COUNTERS)
