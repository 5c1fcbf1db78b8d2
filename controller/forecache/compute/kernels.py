"""Hot loops: compiled by Numba, cached on disk, and spread over the cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import event
from numba.core.registry import CPUDispatcher
from threadpoolctl import ThreadpoolController

from forecache.compute.code_cache import CodeCache

F = TypeVar("F", bound=Callable[..., Any])

_WORTH_THREADS = 500_000
"""Threads save more time than they cost only if an inner loop has at least this many steps."""

_has_one_blas_thread = ContextVar("has_one_blas_thread", default=False)


def kernel(function: F) -> F:
    """Compile a function with Numba on its first call, and keep the machine code on disk."""
    return _compile(function)


def lean_kernel(function: F) -> F:
    """Compile a small function that allocates nothing, and inline it into its callers.

    Because it allocates nothing, it need not count references to the arrays that it passes on.
    Only compiled code can call it, since a wrapper for Python would double the time to compile.
    """
    compiled: Any = _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)
    if isinstance(compiled, CPUDispatcher):
        compiled.__class__ = _InlinedKernel
    return cast(F, compiled)


def lean_function(function: F) -> F:
    """Compile a function that allocates nothing. It is not inlined, and Python can call it too."""
    compiled: Any = _compile(function, _nrt=False)
    if isinstance(compiled, CPUDispatcher):
        compiled.__class__ = _WideIntegerKernel
    return cast(F, compiled)


class _WideIntegerKernel(CPUDispatcher):
    """A kernel whose integer arguments are all 64 bits wide when compiled code calls it.

    Numba would otherwise compile it again for each width, and for each constant that is passed.
    """

    def get_call_template(self, args: Any, kws: Any) -> Any:
        plain = (types.unliteral(argument) for argument in args)  # type: ignore[no-untyped-call]
        widened = [types.int64 if isinstance(each, types.Integer) else each for each in plain]
        return super().get_call_template(widened, kws)


class _InlinedKernel(_WideIntegerKernel):
    """A kernel with no wrapper for Python. Calling the missing wrapper would crash the process."""

    def __call__(self, *_arguments: Any, **_keywords: Any) -> Any:
        raise TypeError(f"only compiled code can call {self.py_func.__name__}")


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    if hasattr(compiled, "_cache"):  # It has none under NUMBA_DISABLE_JIT.
        compiled._cache = CodeCache(compiled)
    return cast(F, compiled)


class _FirstCompilation(event.Listener):
    """A listener to Numba's compiler, which calls a function when the first compilation starts."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]

    def on_start(self, event: event.Event) -> None:
        if self._actions:
            self._actions.pop()()

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def on_first_compilation(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` once if, within the context, a kernel is not on disk and must be compiled."""
    listening: Any = event.install_listener
    with listening("numba:compile", _FirstCompilation(action)):
        yield


def cores() -> int:
    """Return how many cores to use: FORECACHE_THREADS, or else all that this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    chosen = os.environ.get("FORECACHE_THREADS", "")
    return (int(chosen) if chosen.isdecimal() else 0) or usable or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, so that results are the same on any number of cores.

    With several threads, BLAS would split its sums, and round them differently.
    """
    if _has_one_blas_thread.get():  # The limit is in force, and setting it again is slow.
        yield
        return
    token = _has_one_blas_thread.set(True)
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _has_one_blas_thread.reset(token)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def in_parallel(steps: int, function: Callable[..., None], *arguments: Any) -> None:
    """Call `function(part, parts, *arguments)` for each part of some work, on a core each.

    `steps` estimates the work, which is not divided if it is small. No two parts may write to the
    same memory. These are Python's threads, because Numba's own are not safe after a fork, nor
    when two threads use them at once.
    """
    parts = cores() if steps >= _WORTH_THREADS else 1
    others = [_pool(os.getpid()).submit(function, p, parts, *arguments) for p in range(1, parts)]
    function(0, parts, *arguments)
    for other in others:
        other.result()


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores())
