"""`forecache controller`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import collector, options
from forecache.cli.output import Output, prepare
from forecache.errors import InputError
from forecache_proto.addresses import CONTROL_PORT, HTTP_PORT, OPENFLOW_PORT, Address
from forecache_proto.tls import Credentials, check_exposure

if TYPE_CHECKING:
    from forecache.service.server import Endpoints


def controller(
    network_name: options.NetworkName,
    strategy: options.Strategy = options.DEFAULT_STRATEGY,
    routing: options.Routing = None,
    eviction: options.Eviction = None,
    plugin: options.Plugins = None,
    cache: options.Cache = None,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="For gRPC: HOST:PORT or unix://PATH.")
    ] = f"127.0.0.1:{CONTROL_PORT}",
    http: Annotated[
        str, typer.Option(metavar="ADDRESS", help="For the status page and /metrics.")
    ] = f"127.0.0.1:{HTTP_PORT}",
    openflow: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help=f"Direct switches, such as at :{OPENFLOW_PORT}."),
    ] = None,
    tls: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="The controller's folder from `forecache certs`."),
    ] = None,
    openflow_tls: Annotated[
        bool, typer.Option("--openflow-tls", help="Switches use those certificates too.")
    ] = False,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow addresses beyond loopback without TLS.")
    ] = False,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A SQLite file to save to and resume from.")
    ] = None,
    slot_seconds: Annotated[
        float,
        typer.Option(
            min=0, callback=options.finite, help="With 0, only the CloseSlot call ends a slot."
        ),
    ] = 10,
    decay: options.Decay = 0.9,
    reactive: options.Reactive = 0,
    users: options.Users = None,
    origins: options.Origins = None,
    encoding: options.Encoding = None,
    watch_stdin: Annotated[
        bool, typer.Option("--watch-stdin", help="Stop when standard input closes.")
    ] = False,
    prefer_usual_http: Annotated[bool, typer.Option("--prefer-usual-http", hidden=True)] = False,
    as_json: options.Json = False,
) -> None:
    """Run the controller, which agents connect to. SIGHUP reads the network again."""
    import asyncio
    import logging
    import signal

    import uvloop

    from forecache.model import Network
    from forecache.openflow.app import Switches
    from forecache.service.binding import bind
    from forecache.service.controller import Controller, Timing
    from forecache.service.planning import Planning
    from forecache.service.server import Endpoints, serve
    from forecache.service.state_file import StateFile
    from forecache_runtime import plugins
    from forecache_runtime.lifetime import stop_event
    from forecache_runtime.open_files import raise_open_files

    plugins.load(plugin or ())
    create = partial(
        options.live_strategy, strategy, options.settings(routing, eviction, decay, reactive)
    )
    chosen = create()
    endpoints = Endpoints(
        options.address("--listen", listen, CONTROL_PORT),
        options.address("--http", http, HTTP_PORT),
        options.address("--openflow", openflow, OPENFLOW_PORT) if openflow else None,
    )
    credentials = _credentials(endpoints, tls, openflow_tls, insecure)
    load = partial(options.load, network_name, cache, users, origins, encoding)
    network, reading = load()
    for address in filter(None, vars(endpoints).values()):  # Say so before the wait to compile.
        with bind(address):
            pass
    output = Output(as_json)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("forecache").setLevel(logging.INFO)
    raise_open_files()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until it can be acted on
    planning = Planning(network, create, StateFile(state) if state else None)
    prepare(chosen)

    def load_again() -> Network:
        return load()[0]

    async def run() -> None:
        stop = asyncio.create_task(stop_event(watch_stdin).wait())
        switches = Switches(network) if openflow else None
        service = Controller(network, planning, Timing(slot_seconds), switches)
        usual = Address("tcp", "127.0.0.1", HTTP_PORT) if prefer_usual_http else None
        async with serve(service, endpoints, credentials, openflow_tls, usual) as serving:
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, service.reload, load_again)
            bound = serving.endpoints
            output.notes(reading.notes)
            output.line(f"{strategy} for {options.describe(network)}")
            output.line(f"agents connect to {bound.control.target}{' with TLS' if tls else ''}")
            if bound.openflow:
                output.line(f"switches connect to {bound.openflow.target}")
            output.line(f"the status page is at http://{bound.http.target}, metrics at /metrics")
            if not state:
                output.line("without --state FILE, a restart begins afresh")
            output.result({name: str(at) for name, at in vars(bound).items() if at})
            await asyncio.wait([stop, serving.running], return_when=asyncio.FIRST_COMPLETED)
            if serving.running.done():
                serving.running.result()

    collector.settle()
    uvloop.run(run())


def _credentials(
    endpoints: "Endpoints", folder: Path | None, openflow_tls: bool, insecure: bool
) -> Credentials | None:
    try:
        if openflow_tls and not (folder and endpoints.openflow):
            raise ValueError("--openflow-tls needs --tls and --openflow")
        if not (folder or insecure):
            check_exposure("--listen", endpoints.control)
        if endpoints.openflow and not (openflow_tls or insecure):
            check_exposure("--openflow", endpoints.openflow, "--tls FOLDER and --openflow-tls")
        return Credentials.read(folder) if folder else None
    except ValueError as error:
        raise InputError(str(error)) from None
