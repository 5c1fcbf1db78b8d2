"""Compiling a strategy's kernels before a command runs it.

This is needed once for each installation, and afterwards the kernels are loaded from disk. Numba
compiles on one core. To use two, a second process compiles the code of the simulated routers while
this one compiles the planner's. Both write to the same cache on disk.
"""

import subprocess
import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING

from forecache.cli.output import say

if TYPE_CHECKING:
    from forecache.planners import Planner
    from forecache.strategies import Strategy

_COMPILE_TRIALS = "from forecache.strategies.adaptive.strategy import prepare_trials as f; f()"


def prepare(strategy: "Strategy | Planner") -> None:
    """Load a strategy's kernels. If they have to be compiled, say so, and use a second core."""
    from forecache.compute.kernels import cores, on_first_compilation
    from forecache.strategies.adaptive.strategy import Adaptive

    def begin_compiling() -> None:
        if sys.stderr.isatty():
            say("Compiling hot loops. This takes up to a minute, once.")
        if isinstance(strategy, Adaptive) and cores() > 1:
            command = [sys.executable, "-P", "-c", _COMPILE_TRIALS]
            quiet = subprocess.DEVNULL
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            ending.callback(helper.wait)
            ending.callback(helper.kill)

    with ExitStack() as ending, on_first_compilation(begin_compiling):
        strategy.prepare()
