"""The strategies that a running controller can switch among."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from forecache import strategies
from forecache.control.commands import StrategyName
from forecache.errors import InputError
from forecache.service.command_book import CommandBook
from forecache.strategies import Strategy

log = logging.getLogger("forecache.controller")


def _with_default_options(choice: StrategyName) -> Strategy:
    return strategies.create(choice.name, strategies.Settings.of(objective=choice.objective))


@dataclass
class StrategyMenu:
    """Creates strategies by name, with the options that the controller was started with."""

    started_with: StrategyName
    """The strategy that the controller's flags name."""
    create: Callable[[StrategyName], Strategy] = _with_default_options

    def __post_init__(self) -> None:
        self.running = self.started_with

    def resume(self, book: CommandBook) -> None:
        """Go back to the strategy that an operator chose before a restart.

        If the flags name another strategy than they did then, the flags are the later decision.
        """
        commands = book.current
        if commands.strategy is None:
            return
        try:
            if commands.replaced_strategy != self.started_with:
                raise InputError("the controller's flags have changed since")
            self.create(commands.strategy)
            self.running = commands.strategy
            log.info("an operator chose the strategy %s, so it goes on", self.running.name)
        except InputError as error:
            log.warning("an operator's choice of %s is dropped: %s", commands.strategy.name, error)
            book.note(replace(commands, strategy=None, replaced_strategy=None))
