"""`forecache certs`, which makes and renews the certificates of a deployment."""

from collections import Counter
from pathlib import Path
from typing import Annotated
from urllib.parse import quote, unquote

import typer

from forecache.cli import options
from forecache.cli.option_groups import NetworkOptions
from forecache.cli.output import Output, make_folder
from forecache.errors import InputError, quoted
from forecache_proto.tls import CERTIFICATE
from forecache_proto.validity import Validity


def certs(
    network_name: options.NetworkName,
    inputs: NetworkOptions,
    out: Annotated[
        Path, options.output_option(metavar="FOLDER", help="The folder to write them to.")
    ] = Path("certs"),
    days: Annotated[
        int,
        typer.Option(
            min=1, max=3650, metavar="N", help="How many days a new certificate is valid."
        ),
    ] = 365,
    renew: Annotated[
        bool, typer.Option("--renew", help="Renew every certificate, even if it is not due.")
    ] = False,
    hosts: Annotated[
        list[str] | None,
        typer.Option(
            "--host",
            metavar="NAME",
            help="A host name at which browsers reach the controller. Repeatable.",
        ),
    ] = None,
    operators: Annotated[
        list[str] | None,
        typer.Option(
            "--operator",
            metavar="NAME",
            help="Also make a personal certificate for an operator. The controller logs this name "
            "with each of that operator's commands. Repeatable.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Make or renew the TLS certificates of a controller and its nodes.

    The first run makes a certificate authority. Later runs add the certificates that are missing,
    and renew those that expire within 30 days.
    """
    from forecache.security import authority, identities

    network, _ = inputs.load(network_name)
    nodes = {node: out / "nodes" / authority.folder_name(node) for node in network.names}
    holders = {
        identities.CONTROLLER: out / "controller",
        identities.OPERATOR: out / "operator",
        identities.SWITCHES: out / "switches",
    } | {identities.identity(node): folder for node, folder in nodes.items()}
    # Operators' certificates from earlier runs are renewed even if --operator is not repeated.
    earlier = (unquote(folder.name) for folder in sorted(out.glob("operators/*/")))
    for name in (*(operators or ()), *earlier):
        if not 0 < len(name.encode(errors="replace")) <= 60 or not name.isprintable():
            raise InputError(f"an operator's name has 1 to 60 bytes of text, unlike {quoted(name)}")
        holder = f"{identities.OPERATOR}/{quote(name, safe='')}"
        holders[holder] = out / "operators" / authority.folder_name(name)
    make_folder(out)
    try:
        issuer = authority.Authority(out)
        done = Counter(
            issuer.issue(folder, holder, days, renew, hosts or ())
            for holder, folder in holders.items()
        )
        issuer.share_token(out / "controller", out / "monitoring")
        expiry = min(
            Validity.of((each / CERTIFICATE).read_bytes()).end for each in holders.values()
        )
    except OSError as error:
        raise InputError(f"{error.filename}: {(error.strerror or '').lower()}") from None
    counts = {str(outcome): done[outcome] for outcome in authority.Outcome}
    output = Output(as_json)
    output.line(
        "Made {made:,} certificates in {}, renewed {renewed:,} and kept {kept:,}.".format(
            out, **counts
        )
    )
    output.line(f"The first expires on {expiry:%Y-%m-%d}. Run this again in its last 30 days.")
    if counts["renewed"]:
        output.line(
            "Copy each renewed folder over the old. Running services take it up by themselves."
        )
    output.line(f"  forecache controller --tls {out / 'controller'}")
    output.line(
        f"  forecache-agent --tls {next(iter(nodes.values()))}   (each gets only its own folder)"
    )
    output.line(f"Keep {out / 'ca.key'} off those machines.")
    folders = {node: str(folder) for node, folder in nodes.items()}
    output.result({**counts, "expires": expiry.isoformat(), "nodes": folders})
