"""The commands that inspect and control a running network, from `status` to `strategy`.

Each calls the method of the same name in `forecache.client`, and `reports` prints its result.
"""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import options, reports
from forecache.cli.output import Output, progress
from forecache.cli.reach import Folder
from forecache.errors import InputError, quoted
from forecache_proto.addresses import CONTROL_PORT
from forecache_proto.units import Capacity

if TYPE_CHECKING:
    from forecache.client import Client

_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_NAME = "An NDN name, or for nginx a URL or its path."

Name = Annotated[str, typer.Argument(metavar="NAME", help=_NAME)]
Names = Annotated[list[str] | None, typer.Argument(metavar="NAME", help=_NAME)]
NamesFile = Annotated[
    Path | None,
    typer.Option(
        "--file",
        metavar="FILE",
        readable=False,
        help="A file with one name on each line. Lines that start with # are skipped.",
    ),
]
Router = Annotated[str, typer.Argument(metavar="NODE", help="The router.")]


def _wait_option(help_text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        min=0, max=3600, metavar="SECONDS", callback=options.finite, help=help_text
    )
    return option


@dataclass(frozen=True)
class Target:
    """The options that say which controller to call, and how to print its answer."""

    controller: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="The controller, as HOST:PORT or unix://PATH. Separate several with commas. "
            f"Default: the demo or testbed on this machine, or else 127.0.0.1:{CONTROL_PORT}.",
        ),
    ] = None
    tls: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", readable=False, help="The operator's folder from `forecache certs`."
        ),
    ] = None
    folder: Folder = None
    as_json: options.Json = False

    def client(self) -> "Client":
        """Return a client of the controller that the options name."""
        from forecache.client import Client

        return Client(self.controller, self.tls, self.folder)

    @property
    def output(self) -> Output:
        return Output(self.as_json)


def status(target: Target) -> None:
    """Show the slot, the strategy, and each router's health, occupancy and hit rate."""
    with target.client() as client:
        answer = client.status()
    reports.show_status(answer, target.output)
    target.output.result(asdict(answer))


def where(name: Name, target: Target) -> None:
    """Show which caches hold an object, where its requests go, and why it is pinned or not."""
    with target.client() as client:
        location = client.where(name)
    reports.show_location(location, target.output)
    target.output.result(asdict(location))


@dataclass(frozen=True)
class PinOptions:
    """The options that say where objects are pinned, and for how long."""

    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NODE",
            help="A router that is to hold every object. Repeat it for more. Default: the "
            "controller chooses.",
        ),
    ] = None
    rate: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="N",
            callback=options.finite,
            help="The requests a second that each object will get. The more there are, the more "
            "copies are made. Default: the forecast, or one copy if there is none.",
        ),
    ] = None
    expires: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="End the pins after this long: 90s, 30m, 12h or 7d."),
    ] = None
    size: Annotated[
        str | None,
        typer.Option(
            metavar="BYTES",
            help="Each object's size, such as 40MB, for caches of bytes. Default: ask the origin.",
        ),
    ] = None
    wait: Annotated[float, _wait_option("How long to follow the fills. They go on after that.")] = (
        60
    )


def pin(how: PinOptions, target: Target, names: Names = None, file: NamesFile = None) -> None:
    """Keep objects whatever the forecast says. With no names, list the manual pins."""
    wanted = _names(names, file)
    if not wanted and how != PinOptions():
        raise InputError("name the objects to pin, or give --file")
    expires_in_s = None if how.expires is None else _seconds(how.expires)
    size_bytes = None if how.size is None else _bytes(how.size)
    with target.client() as client:
        if wanted:
            with progress("Fetching", 100) as show:
                pinned = client.pin(
                    wanted,
                    how.at or (),
                    rate_per_s=how.rate,
                    expires_in_s=expires_in_s,
                    size_bytes=size_bytes,
                    wait_s=how.wait,
                    on_progress=lambda listed: show(reports.percent_filled(listed)),
                )
        every = client.pins()
    reports.show_pins(pinned if wanted else every, target.output)
    target.output.result(reports.pins_as_json(every))


def unpin(target: Target, names: Names = None, file: NamesFile = None) -> None:
    """End manual pins, and leave the objects to the strategy."""
    if not (wanted := _names(names, file)):
        raise InputError("name the objects to unpin, or give --file")
    with target.client() as client:
        left = client.unpin(wanted)
    reports.show_unpinned(left, target.output)
    target.output.result(reports.pins_as_json(left))


def purge(
    name: Name,
    target: Target,
    prefix: Annotated[
        bool, typer.Option("--prefix", help="Purge every object under the name.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Allow a purge of /.")] = False,
    keep_pins: Annotated[
        bool,
        typer.Option("--keep-pins", help="Leave the pins, so that the objects are fetched again."),
    ] = False,
    wait: Annotated[float, _wait_option("How long to wait for the routers to confirm.")] = 5,
) -> int:
    """Remove every copy of an object. The exit status is 1 if a router has yet to confirm."""
    with target.client() as client:
        result = client.purge(name, prefix, force=force, keep_pins=keep_pins, wait_s=wait)
    reports.show_purge(result, target.output)
    target.output.result(asdict(result))
    return 1 if result.pending else 0


def drain(
    node: Router,
    target: Target,
    wait: Annotated[float, _wait_option("How long to wait. With 0, only start.")] = 60,
) -> int:
    """Move a router's pins and routes away, and say when it is safe to stop."""
    with target.client() as client:
        answer = client.drain(node, wait_s=wait)
    reports.show_drains(answer, target.output)
    target.output.result(asdict(answer))
    is_done = all(router.drained for router in answer.routers if router.draining)
    return 0 if is_done or not wait else 1


def undrain(node: Router, target: Target) -> None:
    """Put a drained router back into service."""
    with target.client() as client:
        answer = client.undrain(node)
    target.output.line(f"{node} is in service.")
    target.output.result(asdict(answer))


def strategy(
    target: Target,
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="NAME", help="Any strategy that the controller can be started with."
        ),
    ] = None,
    objective: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="What adaptive and certified minimise: latency, origin-load or cost.",
        ),
    ] = None,
) -> None:
    """Change the strategy or its objective without a restart, and keep the forecast."""
    if not (name or objective):
        raise InputError("name a strategy, or give --objective")
    with target.client() as client:
        answer = client.strategy(name, objective)
    reports.show_strategy(answer, target.output)
    target.output.result(asdict(answer))


def _names(given: list[str] | None, file: Path | None) -> list[str]:
    """Return the names on the command line, followed by those in a file."""
    if file is None:
        return given or []
    from forecache.formats.reading import Reading
    from forecache.formats.text.decoding import read_document

    lines = (line.strip() for line in re.split(r"[\r\n]", read_document(file, Reading())))
    names = [_unquoted(line) for line in lines if line and not line.startswith("#")]
    if not names:
        raise InputError(f"{file}: it has no names")
    return [*(given or ()), *names]


def _unquoted(line: str) -> str:
    """Remove the quotes that a spreadsheet puts round a name."""
    is_quoted = len(line) > 1 and line[0] == line[-1] == '"'
    return line[1:-1].replace('""', '"') if is_quoted else line


def _seconds(text: str) -> float:
    if not (found := re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]*)?) *([smhd]?)", text.strip().lower())):
        raise InputError(
            f"--expires {quoted(text)} is not a length of time, such as 90s, 12h or 7d"
        )
    return float(found[1]) * _SECONDS[found[2]]


def _bytes(text: str) -> int:
    try:
        if size_bytes := Capacity.parse(text).amount:
            return size_bytes
    except ValueError:
        pass
    raise InputError(f"--size {quoted(text)} is not a size, such as 40MB")
