"""The classes of our commands, which refuse some mistakes before a command runs."""

from collections import Counter
from typing import Any

from typer.core import TyperOption

from forecache.cli.headings import CommandWithHeadings
from forecache.errors import InputError, quoted
from forecache_runtime.platform import why_not_here


class StrictCommand(CommandWithHeadings):
    """A command that refuses a repeated option, where Typer would silently use the last value.

    It also explains the stray arguments that a shell makes of `--trace *.log`.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, extra, given = self.make_parser(ctx).parse_args(list(args))
        if extra and values.keys() & {"trace_files", "trace"}:
            raise InputError(
                f"unexpected argument {quoted(extra[0])}; for several files, repeat --trace or "
                "put a glob in quotes"
            )
        for option, times in Counter(given).items():
            takes_one = isinstance(option, TyperOption) and not (option.multiple or option.is_flag)
            if takes_one and times > 1:
                raise InputError(f"{option.opts[0]} takes one value, but is given {times} times")
        return super().parse_args(ctx, args)


class LiveCommand(StrictCommand):
    """A command that runs routers or connects to them, and so is refused anywhere but on Linux."""

    def invoke(self, ctx: Any) -> Any:
        if cause := why_not_here(f"`{ctx.info_name}`"):
            raise InputError(cause)
        return super().invoke(ctx)
