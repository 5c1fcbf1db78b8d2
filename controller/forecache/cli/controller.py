"""`forecache controller`, which runs the controller as a service."""

import codecs
import logging
import os
import re
import signal
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import collector, options
from forecache.cli.compiling import prepare
from forecache.cli.option_groups import NetworkOptions, StrategyOptions
from forecache.cli.output import Output, say
from forecache.errors import InputError
from forecache_proto.addresses import CONTROL_PORT, HTTP_PORT, OPENFLOW_PORT, Address
from forecache_proto.tls import Credentials, check_exposure, is_exposed, readable
from forecache_runtime import systemd

if TYPE_CHECKING:
    from forecache.service.controller import Controller
    from forecache.service.server import Endpoints, Security


@dataclass(frozen=True)
class SocketOptions:
    """The options that say where the controller listens, and how those sockets are secured."""

    listen: Annotated[
        str,
        typer.Option(metavar="ADDRESS", help="Where agents connect: HOST:PORT or unix://PATH."),
    ] = f"127.0.0.1:{CONTROL_PORT}"
    http: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to serve the status page and /metrics.")
    ] = f"127.0.0.1:{HTTP_PORT}"
    openflow: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help=f"Where OpenFlow switches connect, such as :{OPENFLOW_PORT}. Default: none do.",
        ),
    ] = None
    tls: Annotated[
        Path | None,
        options.security_option(
            metavar="FOLDER",
            readable=False,
            help="Require mutual TLS, with the controller's folder from `forecache certs`.",
        ),
    ] = None
    openflow_tls: Annotated[
        bool, options.security_option("--openflow-tls", help="Require TLS of the switches too.")
    ] = False
    http_tls: Annotated[
        bool,
        options.security_option("--http-tls", help="Serve the status page and /metrics by HTTPS."),
    ] = False
    http_token: Annotated[
        Path | None,
        options.security_option(
            metavar="FILE",
            readable=False,
            help="Require the token in this file for the status page and /metrics.",
        ),
    ] = None
    insecure: Annotated[
        bool,
        options.security_option("--insecure", help="Allow addresses beyond loopback without TLS."),
    ] = False
    prefer_usual_http: Annotated[bool, typer.Option("--prefer-usual-http", hidden=True)] = False
    """Whether to try the usual port of the status page before `http`. The demo sets this."""

    def endpoints(self) -> "Endpoints":
        from forecache.service.server import Endpoints

        return Endpoints(
            options.address("--listen", self.listen, CONTROL_PORT),
            options.address("--http", self.http, HTTP_PORT),
            options.address("--openflow", self.openflow, OPENFLOW_PORT) if self.openflow else None,
        )

    def security(self) -> "Security":
        """Read the certificates and the token, and refuse options that would expose a socket."""
        from forecache.service.server import Security

        endpoints = self.endpoints()
        try:
            if self.openflow_tls and not (self.tls and endpoints.openflow):
                raise ValueError("--openflow-tls needs --tls and --openflow")
            if self.http_tls and not self.tls:
                raise ValueError("--http-tls needs --tls")
            if not (self.tls or self.insecure):
                check_exposure("--listen", endpoints.control)
            if endpoints.openflow and not (self.openflow_tls or self.insecure):
                check_exposure("--openflow", endpoints.openflow, "--tls FOLDER and --openflow-tls")
            credentials = Credentials.read(self.tls) if self.tls else None
        except ValueError as error:
            raise InputError(str(error)) from None
        token = _token(self.http_token) if self.http_token else None
        return Security(credentials, self.openflow_tls, self.http_tls, token)


def _token(file: Path) -> bytes:
    try:
        token = readable(file).read_bytes().removeprefix(codecs.BOM_UTF8).strip()
    except OSError as error:
        raise InputError(f"{file}: {(error.strerror or '').lower()}") from None
    if not re.fullmatch(rb"[!-~]{16,1000}", token):
        raise InputError(f"{file}: a token is one word of 16 to 1,000 ASCII characters")
    return token


@dataclass(frozen=True)
class LoopOptions:
    """The options of the control loop, which gathers reports and plans once in each slot."""

    strategy: options.Strategy = options.DEFAULT_STRATEGY
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Save the state to this SQLite file, and resume from it after a restart.",
        ),
    ] = None
    slot_seconds: Annotated[
        float,
        typer.Option(
            min=0,
            callback=options.finite,
            metavar="S",
            help="The time between rounds of reports. With 0, a slot ends only when the gRPC "
            "call CloseSlot is made.",
        ),
    ] = 10
    record: options.RecordFile = None
    watch_stdin: Annotated[
        bool, typer.Option("--watch-stdin", help="Stop when standard input closes.")
    ] = False


def controller(
    network_name: options.NetworkName,
    loop: LoopOptions,
    tuning: StrategyOptions,
    sockets: SocketOptions,
    inputs: NetworkOptions,
    as_json: options.Json = False,
) -> None:
    """Run the controller, which plans for the agents that connect to it.

    Send it SIGHUP to make it read the network file again.
    """
    # SIGHUP would end the process while it starts. Note it now, and act on it once ready.
    hang_ups: list[int] = []
    signal.signal(signal.SIGHUP, lambda number, _: hang_ups.append(number))
    import uvloop

    from forecache.control.commands import StrategyName
    from forecache.formats.record import Record
    from forecache.openflow.app import Switches
    from forecache.service.binding import bind
    from forecache.service.command_book import CommandBook, CommandFile
    from forecache.service.controller import Controller, Timing
    from forecache.service.planning import Planning
    from forecache.service.recording import Recorder
    from forecache.service.state_file import StateFile
    from forecache.service.strategy_menu import StrategyMenu
    from forecache_runtime.open_files import raise_open_files

    tuning.load_plugins()
    menu = StrategyMenu(
        StrategyName(loop.strategy, tuning.objective or "latency"),
        lambda choice: replace(tuning, objective=choice.objective).create_live(choice.name),
    )
    menu.create(menu.started_with)  # Refuse bad options before anything is opened.
    security = sockets.security()
    network, reading = inputs.load(network_name)
    for address in filter(None, vars(sockets.endpoints()).values()):
        with bind(address):  # Report a port that is in use now, and not after compiling.
            pass
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("forecache").setLevel(logging.INFO)
    raise_open_files()
    state_file = StateFile(loop.state) if loop.state else None
    book = CommandBook(CommandFile.beside(loop.state) if loop.state else None)
    menu.resume(book)
    planning = Planning(network, partial(menu.create, menu.running), state_file)
    recorder = Recorder(Record(loop.record, append=True), loop.strategy) if loop.record else None
    prepare(menu.create(menu.running))
    output = Output(as_json)

    def announce(bound: "Endpoints") -> None:
        output.notes(reading.notes)
        output.line(f"{menu.running.name} for {options.describe(network)}")
        _show_endpoints(bound, output, security, has_state=bool(loop.state))
        systemd.notify_ready()
        if hang_ups:
            signal.raise_signal(signal.SIGHUP)

    async def run() -> None:
        switches = Switches(network) if sockets.openflow else None
        service = Controller(
            network, planning, Timing(loop.slot_seconds), switches, book=book, strategies=menu
        )
        if recorder:
            service.slot_listeners.append(recorder.add)
        reload = partial(service.reload, lambda: inputs.load(network_name)[0])
        await _serve(service, sockets, security, reload, announce, loop.watch_stdin)

    if security.credentials and os.environ.get("GRPC_VERBOSITY") == "NONE":
        os.environ["GRPC_VERBOSITY"] = "INFO"  # Only gRPC's own log says why a handshake fails.
    collector.settle()
    with recorder or nullcontext():
        uvloop.run(run())


async def _serve(
    service: "Controller",
    sockets: SocketOptions,
    security: "Security",
    reload: Callable[[], None],
    announce: Callable[["Endpoints"], None],
    watch_stdin: bool,
) -> None:
    """Serve until the process is told to stop. `announce` is called once the sockets are bound."""
    import asyncio

    from forecache.service.server import serve
    from forecache_runtime.lifetime import stop_event

    stop = asyncio.create_task(stop_event(watch_stdin).wait())
    usual = Address("tcp", "127.0.0.1", HTTP_PORT) if sockets.prefer_usual_http else None
    async with serve(service, sockets.endpoints(), security, usual) as serving:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload)
        announce(serving.endpoints)
        await asyncio.wait([stop, serving.running], return_when=asyncio.FIRST_COMPLETED)
        if serving.running.done():
            serving.running.result()


def _show_endpoints(
    bound: "Endpoints", output: Output, security: "Security", has_state: bool
) -> None:
    output.line(
        f"agents connect to {bound.control.target}{' with TLS' if security.credentials else ''}"
    )
    if bound.openflow:
        output.line(f"switches connect to {bound.openflow.target}")
    scheme = "https" if security.http_tls else "http"
    output.line(f"the status page is at {scheme}://{bound.http.target}, metrics at /metrics")
    protections = {"--http-tls": security.http_tls, "--http-token": security.http_token}
    lacking = [flag for flag, given in protections.items() if not given]
    if lacking and is_exposed(bound.http):
        say(f"warning: {options.EXPOSED}; the controller has no {' and no '.join(lacking)}")
    if not has_state:
        output.line("without --state FILE, a restart begins afresh")
    output.result({name: str(at) for name, at in vars(bound).items() if at})
