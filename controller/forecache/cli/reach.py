"""`forecache exec` and `forecache link`, which act on a running demo or testbed."""

import os
import shutil
import signal
from pathlib import Path
from typing import Annotated, Literal

import typer

from forecache.deployment.directory import Directory
from forecache.errors import InputError, quoted

Folder = Annotated[
    Path | None,
    typer.Option(
        "--in", metavar="FOLDER", help="The folder of the demo or testbed, if several are running."
    ),
]


def execute(
    node: Annotated[str, typer.Argument(metavar="NODE", help="The node to run the program on.")],
    command: Annotated[
        list[str], typer.Argument(metavar="-- COMMAND", help="The program and its arguments.")
    ],
    folder: Folder = None,
) -> None:
    """Run your own program on a node of a running demo or testbed."""
    words, variables = Directory.find(folder).on_host(node, command)
    if not shutil.which(command[0]):
        raise InputError(f"no program {quoted(command[0])}")
    # Python ignores SIGPIPE, and the program would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execvpe(words[0], words, os.environ | variables)


def link(
    node: Annotated[str, typer.Argument(metavar="NODE", help="One end of the link.")],
    other: Annotated[str, typer.Argument(metavar="NODE", help="The other end.")],
    state: Annotated[
        Literal["down", "up"], typer.Argument(metavar="down|up", help="The link's new state.")
    ],
    folder: Folder = None,
) -> None:
    """Cut or restore a link of a running testbed."""
    Directory.find(folder).set_link(node, other, up=state == "up")
