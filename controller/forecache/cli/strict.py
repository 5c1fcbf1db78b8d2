"""A command that refuses an option given twice, where the last one would silently win."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperOption

from forecache.errors import InputError


class StrictCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(given).items():
            takes_one = isinstance(option, TyperOption) and not (option.multiple or option.is_flag)
            if takes_one and times > 1:
                raise InputError(f"{option.opts[0]} takes one value, but is given {times} times")
        return super().parse_args(ctx, args)
