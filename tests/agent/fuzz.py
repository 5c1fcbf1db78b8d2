"""Coverage-guided fuzzing of all that an agent does with a packet. `make fuzz` runs it."""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["forecache_agent", "forecache_proto"]):
    from tests.agent.test_scanner import SEEDS, survive

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(SEEDS):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, corpus], survive)
        atheris.Fuzz()
