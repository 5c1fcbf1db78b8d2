"""The layout of `--help`: commands and options under headings, and lists of valid names.

A command or an option names its heading in Typer's `rich_help_panel`. Typer itself uses that only
when it draws boxes with Rich, so the classes here print the headings in plain text.

An option's help may contain a placeholder from `NAME_LISTS`, such as `{planners}`. It is replaced
with the names in the registry when the help is shown, so plug-ins that are installed appear too.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

# The headings of commands.
STUDY = "Study a network without running it"
RUN = "Run a network on this machine"
DEPLOY = "Run a network in service"
COMMAND = "Inspect and control a running network"

# The headings of options.
ARGUMENTS = "Arguments"
GENERAL = "Options"
REQUESTS = "Requests"
STRATEGY = "Strategy"
OUTPUT = "Output"
SECURITY = "Security"
NETWORK = "Reading the network"
TRACE = "Reading a trace or demand file"

_ORDER = (ARGUMENTS, GENERAL, REQUESTS, STRATEGY, OUTPUT, SECURITY, NETWORK, TRACE)
_UNBREAKABLE_HYPHEN = "\N{NON-BREAKING HYPHEN}"


def _planners() -> Iterable[str]:
    from forecache import planners

    return planners.names()


def _simulator_strategies() -> Iterable[str]:
    from forecache.strategies.reactive import SIMULATOR_ONLY

    return SIMULATOR_ONLY


def _reactive_strategies() -> Iterable[str]:
    from forecache import strategies

    return set(strategies.names()) - {strategies.DEFAULT, *_planners(), *_simulator_strategies()}


def _compared_strategies() -> Iterable[str]:
    from forecache.experiments.sweep.spec import DEFAULT_STRATEGIES

    return DEFAULT_STRATEGIES


def _eviction_policies() -> Iterable[str]:
    from forecache_agent.eviction import POLICIES

    return POLICIES.names()


def _workloads() -> Iterable[str]:
    from forecache.synthetic.workloads import TRACES

    return TRACES


def _papers() -> Iterable[str]:
    from forecache.experiments.papers import PAPERS

    return PAPERS


NAME_LISTS: dict[str, Callable[[], Iterable[str]]] = {
    "{planners}": _planners,
    "{reactive_strategies}": _reactive_strategies,
    "{simulator_strategies}": _simulator_strategies,
    "{compared_strategies}": _compared_strategies,
    "{eviction_policies}": _eviction_policies,
    "{workloads}": _workloads,
    "{papers}": _papers,
}
"""For each placeholder, the function that returns its names. Most of them load NumPy, so each is
called only if its placeholder is shown."""


def _with_names(text: str) -> str:
    """Return the text with each placeholder replaced by its list of names."""
    for placeholder, names in NAME_LISTS.items():
        if placeholder in text:
            text = text.replace(placeholder, ", ".join(sorted(names())))
    return text


class CommandWithHeadings(TyperCommand):
    """A command whose help groups its options under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _ORDER}
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is None:
                continue
            usage, description = record
            # Lines are wrapped at hyphens, which would cut names such as hash-routing in two.
            description = _with_names(description).replace("-", _UNBREAKABLE_HYPHEN)
            usual = ARGUMENTS if parameter.param_type_name == "argument" else GENERAL
            heading = getattr(parameter, "rich_help_panel", None) or usual
            sections.setdefault(heading, []).append((usage, description))
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=24)

    def get_help(self, ctx: Any) -> str:
        return super().get_help(ctx).replace(_UNBREAKABLE_HYPHEN, "-")


class GroupWithHeadings(TyperGroup):
    """The top-level command, whose help lists each subcommand with its whole first paragraph."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for name, command in self.commands.items():
            if not command.hidden:
                heading = getattr(command, "rich_help_panel", None) or "Other commands"
                summary = (command.help or "").partition("\n\n")[0]
                sections[heading].append((name.ljust(width), " ".join(summary.split())))
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)
