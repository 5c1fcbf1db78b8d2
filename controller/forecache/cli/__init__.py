"""The `forecache` command. Each subcommand imports what it needs when it runs, so help is quick."""

import io
import os
import sys
from collections.abc import Sequence

import typer

from forecache.cli import controller, demo, plan, reach
from forecache.cli.output import say
from forecache.errors import InputError, RunError

app = typer.Typer(
    help="Plan what NDN routers cache and where requests go.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("demo", help=demo.DEMO_HELP)(demo.run)
app.command("testbed", help=demo.TESTBED_HELP)(demo.run)
app.command("exec")(reach.execute)
app.command()(reach.link)
app.command()(plan.plan)
app.command()(controller.controller)


def main(arguments: Sequence[str] | None = None) -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        status = app(words, prog_name="forecache", standalone_mode=False)
    except typer.TyperException as error:
        say(f"forecache: {error.format_message()}")
        status = 2
    except (InputError, RunError) as error:
        say(f"forecache: {error}")
        status = 2 if isinstance(error, InputError) else 1
    sys.exit(status)
