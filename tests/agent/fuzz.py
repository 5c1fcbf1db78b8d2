"""Coverage-guided fuzzing of all that an agent does with a packet. `make fuzz` runs it."""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["forecache_agent", "forecache_proto"]):
    from forecache_agent.wire import link_protocol, packets
    from forecache_proto.tlv import MalformedError
    from tests.agent.test_scanner import SEEDS, survive


def one_input(wire):
    """Most inputs do not parse, and routers are slow to set up for those."""
    try:
        frame = link_protocol.scan_frame(wire)
        if frame.count == 1:
            (packets.scan_data if frame.packet[:1] == b"\6" else packets.scan_interest)(
                frame.packet
            )
    except MalformedError:
        return
    survive(wire)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(SEEDS):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, corpus], one_input)
        atheris.Fuzz()
