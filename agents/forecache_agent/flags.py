"""Helpers for parsing the agent's command line.

The agent uses argparse, and not Typer as the controller does, because an emulated network runs
hundreds of agents and each must take little memory.
"""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")

Options = argparse._ActionsContainer
"""A parser, or one of the headed groups of options in its help."""


class _Once(argparse.Action):
    """An action that stores a flag's value, and refuses the flag if it is given twice."""

    is_given = False

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if self.is_given:
            parser.error(f"{flag} takes one value, but is given twice")
        self.is_given = True
        setattr(namespace, self.dest, value)


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors are one line, and which refuses repeated flags."""

    def __init__(self, **options: Any) -> None:
        super().__init__(prog="forecache-agent", **options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\n")


def checked(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Wrap a parsing function so that argparse shows the message of its ValueError."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert
