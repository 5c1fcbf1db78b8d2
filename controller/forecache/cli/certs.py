"""`forecache certs`."""

from pathlib import Path
from typing import Annotated

import typer

from forecache.cli import options
from forecache.cli.option_groups import NetworkOptions
from forecache.cli.output import Output, make_folder
from forecache.errors import InputError


def certs(
    network_name: options.NetworkName,
    out: Annotated[Path, typer.Option(metavar="FOLDER")] = Path("certs"),
    days: Annotated[int, typer.Option(min=1, max=3650, help="How long they are valid.")] = 365,
    users: options.Users = None,
    origins: options.Origins = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Make a CA, and a certificate for the controller and each node. Existing ones are kept."""
    from forecache.security import authority, identities

    network, _ = NetworkOptions(users=users, origins=origins, encoding=encoding).load(network_name)
    nodes = {node: out / "nodes" / authority.folder_name(node) for node in network.names}
    holders = {
        identities.CONTROLLER: out / "controller",
        identities.OPERATOR: out / "operator",
        identities.SWITCHES: out / "switches",
    } | {identities.identity(node): folder for node, folder in nodes.items()}
    make_folder(out)
    try:
        issuer = authority.Authority(out)
        new = sum(issuer.issue(folder, holder, days) for holder, folder in holders.items())
    except OSError as error:
        raise InputError(f"{error.filename}: {(error.strerror or '').lower()}") from None
    output = Output(as_json)
    output.line(f"Made {new:,} certificates in {out}, and kept {len(holders) - new:,}.")
    output.line(f"  forecache controller --tls {out / 'controller'}")
    output.line(
        f"  forecache-agent --tls {next(iter(nodes.values()))}   (each gets only its own folder)"
    )
    output.line(f"Keep {out / 'ca.key'} off those machines.")
    output.result({"made": new, "nodes": {node: str(folder) for node, folder in nodes.items()}})
