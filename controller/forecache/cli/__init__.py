"""The `forecache` command, with a module for each subcommand.

`options` has the options that they share, `option_groups` the objects that those are parsed into,
and `output` how they print. Each imports what it needs when it runs, so that help is quick.
"""

import io
import os
import sys
from collections.abc import Sequence
from functools import partial

import typer

from forecache.cli import (
    certs,
    check,
    collector,
    compare,
    controller,
    convert,
    demo,
    plan,
    reach,
    reproduce,
    simulate,
)
from forecache.cli.option_groups import grouped
from forecache.cli.output import reserve_stdout, say
from forecache.cli.strict import LiveCommand, StrictCommand
from forecache.errors import InputError, RunError
from forecache_runtime.plugins import PluginError

app = typer.Typer(
    help="Plan what NDN routers or nginx cache, and where requests go.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_command = partial(app.command, cls=StrictCommand)
_live = partial(app.command, cls=LiveCommand)
_live("demo", help=demo.DEMO_HELP)(grouped(demo.run))
_live("testbed", help=demo.TESTBED_HELP)(grouped(demo.run))
_live("exec")(reach.execute)
_live()(reach.link)
_command()(grouped(simulate.simulate))
_command()(grouped(compare.compare))
_command()(grouped(check.check))
_command()(grouped(convert.convert))
_command()(grouped(plan.plan))
_command()(reproduce.reproduce)
_live()(grouped(controller.controller))
_command()(grouped(certs.certs))


def main(arguments: Sequence[str] | None = None) -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # More would spin, and plans use only one.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:  # The process is ours.
        collector.hurry()
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if "--json" in words and "--" not in words and "--help" not in words:
        reserve_stdout()
    try:
        status = app(words, prog_name="forecache", standalone_mode=False)
    except typer.TyperException as error:
        say(f"forecache: {error.format_message()}")
        status = 2
    except (InputError, PluginError, RunError) as error:
        say(f"forecache: {error}")
        status = 1 if isinstance(error, RunError) else 2
    except MemoryError as error:
        say(f"forecache: out of memory{f': {error}' if str(error) else ''}")
        status = 1
    except BrokenPipeError:  # as when the output goes to `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        status = 141
    sys.exit(status)
