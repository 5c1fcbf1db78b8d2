"""Scripted experiments: a demo or a testbed that a Python program starts, disturbs and measures."""

import contextlib
import io
import json
import math
import os
import re
import signal
import socket
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import grpc

from forecache.client.commands import Client
from forecache.deployment.directory import CONTROL_SOCKET, NETWORK_FILE, PREFIX, Directory
from forecache.deployment.processes import python, until_we_end
from forecache.errors import InputError, RunError, quoted
from forecache_proto.v1 import control_pb2 as pb
from forecache_runtime.platform import why_not_here

if TYPE_CHECKING:
    import polars as pl

_POLL_S = 0.02
_STOP_TIMEOUT_S = 30
_SLOT_COLUMNS: dict[str, type] = {
    "slot": int,
    "time_s": float,
    "requests": int,
    "failed": int,
    "hit_rate": float,
    "latency_ms": float,
    "origin_load": int,
    "fills": int,
}


class Experiment(Client):
    """A demo or a testbed under a script's control. It has every method of `Client` too.

    Use it in a `with` statement. Entering starts the network, and returns as the first requests are
    made, which is time 0. Leaving stops every process. The figures can still be read afterwards.

    `network` is a file, or a name such as `"topozoo/Abilene"`. With `testbed` it runs on Mininet,
    which needs root.

    Requests are made for `duration_s`, or by default for ten slots or the whole of a trace.
    Any other option of `forecache demo` is passed by keyword, such as `strategy="lce"`,
    `router="nginx"`, `trace="trace.csv"` or `rate=200`.
    """

    def __init__(
        self,
        network: str | Path,
        *,
        testbed: bool = False,
        duration_s: float | None = None,
        slot_seconds: float = 1,
        **options: Any,
    ) -> None:
        if cause := why_not_here("An experiment"):
            raise InputError(cause)
        if not (0 < slot_seconds < math.inf and 0 < (duration_s or slot_seconds) < math.inf):
            raise InputError("the duration and the length of a slot must be above 0")
        options = {"slot_seconds": slot_seconds, "http": "127.0.0.1:0", **options}
        if duration_s:
            options["slots"] = math.ceil(duration_s * options.get("speed", 1) / slot_seconds)
        self._arguments = ["testbed" if testbed else "demo", *_flags(options)]
        self._network = str(network)
        self._stack = contextlib.ExitStack()
        self._slots: list[tuple[float, pb.SlotSummary]] = []  # each with the time that it ended
        self._cut_links: set[frozenset[str]] = set()
        self._final_record: bytes | None = None

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self._stack.close()
            raise
        return self

    def close(self) -> None:
        """Stop the network, and every program that was started on it."""
        self._stack.close()

    @property
    def now_s(self) -> float:
        """The seconds since the experiment began."""
        return time.monotonic() - self._slots[0][0]

    def wait_until(self, time_s: float) -> None:
        """Return when so many seconds have passed since the experiment began."""
        self._wait_for(lambda: self.now_s >= time_s)

    def wait(self) -> dict[str, Any]:
        """Wait until all requests have ended, and return what `forecache demo --json` prints."""
        self._wait_for(lambda: self._result.read_text("utf-8").endswith("\n"))
        result: dict[str, Any] = json.loads(self._result.read_text("utf-8"))
        return result

    def start(
        self, node: str, command: Sequence[str | Path], **options: Any
    ) -> "subprocess.Popen[Any]":
        """Start a program on a node, as `forecache exec` does, and return its process.

        `options` are those of `subprocess.Popen`. The program is killed when the experiment ends.
        """
        words, variables = self._directory.on_host(node, list(map(str, command)))
        environment = {**options.pop("env", os.environ), **variables}
        process = self._stack.enter_context(subprocess.Popen(words, env=environment, **options))
        self._stack.callback(process.kill)
        return process

    def run(self, node: str, command: Sequence[str | Path], timeout_s: float | None = None) -> str:
        """Run a program on a node, and return its output. Raises RunError if it fails."""
        process = self.start(node, command, stdout=subprocess.PIPE, text=True)
        try:
            output: str = process.communicate(timeout=timeout_s)[0]
        except subprocess.TimeoutExpired:
            process.kill()
            raise RunError(f"the program on {quoted(node)} ran for over {timeout_s:g} s") from None
        if process.returncode:
            raise RunError(f"the program on {quoted(node)} ended with status {process.returncode}")
        return output

    def cut_link(self, node: str, other: str, at_s: float | None = None) -> None:
        """Cut a link now, or wait until the time `at_s` and cut it then.

        On a testbed the link really fails, and packets are lost until that is noticed. A demo has
        no switches, so there the controller takes the link out of use, and no packet is lost.
        """
        self._set_link(node, other, False, at_s)

    def restore_link(self, node: str, other: str, at_s: float | None = None) -> None:
        """Restore a link now, or wait until the time `at_s` and restore it then."""
        self._set_link(node, other, True, at_s)

    def figures(self) -> "pl.DataFrame":
        """Return a row for each slot that has ended, with the whole network's figures.

        The columns are `slot`, `time_s` (when it ended), `requests`, `failed`, `hit_rate`,
        `latency_ms`, `origin_load` and `fills`.
        """
        import polars as pl

        (began, _), *slots = self._slots
        rows = [_slot_row(summary, ended - began) for ended, summary in slots]
        return pl.DataFrame(rows, schema=_SLOT_COLUMNS, orient="row")

    def router_figures(self) -> "pl.DataFrame":
        """Return a row for each slot and router, with `time_s` and the columns of `--record`."""
        import polars as pl

        from forecache.formats.record import COLUMNS

        written = self._final_record or self._record.read_bytes()
        whole_rows = io.BytesIO(written[: written.rfind(b"\n") + 1])
        record = pl.read_csv(whole_rows, schema=pl.Schema(COLUMNS))
        return self.figures().select("slot", "time_s").join(record, "slot", maintain_order="right")

    def _start(self) -> None:
        """Start the demo in a temporary folder of its own, and wait for its first slot."""
        scratch = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="fx-")))
        self._log = scratch / "log"
        self._result = scratch / "result.json"
        self._record = scratch / "record.csv"
        flags = "--keep", "--json", f"--record={self._record}"
        command = [*python("forecache"), *self._arguments, *flags, "--", self._network]
        with self._log.open("wb") as log, self._result.open("wb") as result:
            self._process = subprocess.Popen(
                until_we_end(command),
                stdin=subprocess.PIPE,
                stdout=result,
                stderr=log,
                env=os.environ | {"TMPDIR": str(scratch)},
                start_new_session=True,
            )
        self._stack.callback(self._stop)
        # This import is slow. Made later, it would delay the first cut of a link.
        from forecache.formats import load_network

        # The demo names its status page once its origins and consumers are attached.
        self.page_url: str = self._wait_for(lambda: re.search(r"at (http://\S+)", self._output()))[
            1
        ]
        """The address of the status page."""
        self.folder = next(scratch.glob(f"{PREFIX}*"))
        """The folder to give to `--in`, to reach this network from the command line."""
        self._directory = Directory.find(self.folder)
        self._whole_network = load_network(str(self.folder / NETWORK_FILE))
        super().__init__(folder=self.folder)
        self._stack.callback(super().close)
        watch = self._connection.stub().WatchSlots(pb.WatchSlotsRequest())
        threading.Thread(target=self._collect, args=[watch], daemon=True).start()
        self._wait_for(lambda: self._slots)

    def _collect(self, summaries: Iterator[pb.SlotSummary]) -> None:
        with contextlib.suppress(grpc.RpcError):  # The stream ends with the experiment.
            for summary in summaries:
                self._slots.append((time.monotonic(), summary))

    def _stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()  # The shell of `until_we_end` then sends the demo SIGTERM.
        try:
            self._process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._record.exists():
            self._final_record = self._record.read_bytes()

    def _output(self) -> str:
        return self._log.read_text("utf-8", errors="replace")

    def _wait_for(self, condition: Callable[[], Any]) -> Any:
        """Return the first true value of a function, or raise the error that ends the demo."""
        while not (value := condition()):
            if (status := self._process.poll()) is not None:
                last_line = self._output().strip().rpartition("\n")[2].removeprefix("forecache: ")
                raise InputError(last_line) if status == 2 else RunError(last_line)
            time.sleep(_POLL_S)
        return value

    def _set_link(self, node: str, other: str, is_up: bool, at_s: float | None) -> None:
        self.wait_until(at_s or 0)
        if self._directory.fabric:
            self._directory.set_link(node, other, is_up)
        else:
            self._reload_with_link(node, other, is_up)

    def _reload_with_link(self, node: str, other: str, is_up: bool) -> None:
        """Change a demo's network file, and have its controller read the file again."""
        from forecache.formats.network.graphml import to_graphml

        network = self._whole_network
        if (link := network.link(network.position(node), network.position(other))) is None:
            raise InputError(f"no link joins {quoted(node)} and {quoted(other)}")
        ends = frozenset((link.a, link.b))
        self._cut_links = self._cut_links - {ends} if is_up else self._cut_links | {ends}
        network = network.without_links(lambda each: frozenset((each.a, each.b)) in self._cut_links)
        draft = self.folder / "draft.graphml"
        draft.write_text(to_graphml(network), "utf-8")
        draft.replace(self.folder / NETWORK_FILE)
        os.kill(_listener_of(self.folder / CONTROL_SOCKET), signal.SIGHUP)


def _flags(options: dict[str, Any]) -> Iterator[str]:
    """Yield the flags for some keyword arguments. A list repeats its flag."""
    for name, given in options.items():
        flag = f"--{name.replace('_', '-')}"
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is not None and value is not False:
                yield flag if value is True else f"{flag}={value}"


def _slot_row(summary: pb.SlotSummary, time_s: float) -> tuple[object, ...]:
    counters = summary.counters
    return (
        summary.slot,
        time_s,
        counters.requests,
        counters.failures,
        summary.hit_rate if summary.HasField("hit_rate") else None,
        summary.latency_ms if summary.HasField("latency_ms") else None,
        counters.origin_requests + counters.origin_fills,
        counters.fills,
    )


def _listener_of(path: Path) -> int:
    """Return the id of the process that listens on a Unix socket."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.connect(str(path))
        credentials = probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
    process_id: int = struct.unpack("3i", credentials)[0]
    return process_id
