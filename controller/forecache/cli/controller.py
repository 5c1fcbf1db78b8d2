"""`forecache controller`."""

from typing import Annotated

import typer

from forecache.cli import options
from forecache.cli.output import Output, prepare
from forecache_proto.addresses import CONTROL_PORT, HTTP_PORT, OPENFLOW_PORT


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
    as_json: options.Json = False,
) -> None:
    """Run the controller, which agents connect to."""
    import asyncio
    import logging

    import uvloop

    from forecache.control.slot import ControlLoop
    from forecache.openflow.app import Switches
    from forecache.service.controller import Controller, Timing
    from forecache.service.server import Endpoints, bind, serve
    from forecache_proto import limits, plugins
    from forecache_proto.lifetime import stop_event

    plugins.load(plugin or ())
    chosen = options.live_strategy(strategy, options.settings(routing, eviction, decay, reactive))
    endpoints = Endpoints(
        options.address("--listen", listen, CONTROL_PORT),
        options.address("--http", http, HTTP_PORT),
        options.address("--openflow", openflow, OPENFLOW_PORT) if openflow else None,
    )
    network, reading = options.load(network_name, cache, users, origins, encoding)
    loop = ControlLoop(chosen)
    output = Output(as_json)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("forecache").setLevel(logging.INFO)
    limits.raise_open_files()
    for address in filter(None, vars(endpoints).values()):  # Say so before the wait to compile.
        with bind(address):
            pass
    prepare(chosen)

    async def run() -> None:
        stop = asyncio.create_task(stop_event(watch_stdin).wait())
        switches = Switches(network) if openflow else None
        async with serve(
            Controller(network, loop, Timing(slot_seconds), switches), endpoints
        ) as serving:
            bound = serving.endpoints
            output.notes(reading.notes)
            output.line(f"{strategy} for {options.describe(network)}")
            output.line(f"agents connect to {bound.control.target}")
            if bound.openflow:
                output.line(f"switches connect to {bound.openflow.target}")
            output.line(f"the status page is at http://{bound.http.target}, metrics at /metrics")
            output.result({name: str(at) for name, at in vars(bound).items() if at})
            await asyncio.wait([stop, serving.running], return_when=asyncio.FIRST_COMPLETED)
            if serving.running.done():
                serving.running.result()

    uvloop.run(run())
