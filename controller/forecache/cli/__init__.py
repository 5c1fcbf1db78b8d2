"""The `forecache` command, with a module for each subcommand.

`options` declares the options that several subcommands share, and `option_groups` gathers their
values into objects. `headings` lays out the help, and `output` prints results. A subcommand imports
the rest of the project only when it runs, so that `forecache --help` is quick.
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
    headings,
    operate,
    plan,
    reach,
    reproduce,
    simulate,
    size,
)
from forecache.cli.option_groups import grouped
from forecache.cli.output import reserve_stdout, say
from forecache.cli.strict import LiveCommand, StrictCommand
from forecache.errors import InputError, RunError
from forecache_runtime.plugins import PluginError

app = typer.Typer(
    cls=headings.GroupWithHeadings,
    help="Forecache decides what each cache in a network keeps, and where each request goes. "
    "Start with `forecache demo`.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_study = partial(app.command, cls=StrictCommand, rich_help_panel=headings.STUDY)
_study()(grouped(check.check))
_study()(grouped(simulate.simulate))
_study()(grouped(compare.compare))
_study()(grouped(size.size))
_study()(grouped(plan.plan))
_study()(grouped(convert.convert))
_study()(reproduce.reproduce)

_run = partial(app.command, cls=LiveCommand, rich_help_panel=headings.RUN)
_run("demo", help=demo.DEMO_HELP)(grouped(demo.run))
_run("testbed", help=demo.TESTBED_HELP)(grouped(demo.run))
_run("exec")(reach.execute)
_run()(reach.link)

_deploy = partial(app.command, cls=StrictCommand, rich_help_panel=headings.DEPLOY)
_deploy(cls=LiveCommand)(grouped(controller.controller))
_deploy()(grouped(certs.certs))

_operate = partial(app.command, cls=StrictCommand, rich_help_panel=headings.COMMAND)
_operate()(grouped(operate.status))
_operate()(grouped(operate.where))
_operate()(grouped(operate.pin))
_operate()(grouped(operate.unpin))
_operate()(grouped(operate.purge))
_operate()(grouped(operate.drain))
_operate()(grouped(operate.undrain))
_operate()(grouped(operate.strategy))


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit. The status is 2 for bad input, and 1 for a run that failed.

    `arguments` replaces the process's own, for a caller that runs the command in its process.
    """
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    # Planners use one BLAS thread, and idle ones would keep other cores busy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:  # Leave the garbage collector alone in someone else's process.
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
    except BrokenPipeError:  # The reader of our output, such as `head`, has exited.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        status = 141
    sys.exit(status)
