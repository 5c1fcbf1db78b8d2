"""Hot loops: compiled by Numba, cached on disk, and spread over the cores."""

import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from threadpoolctl import ThreadpoolController

from forecache.compute.code_cache import TolerantCache
from forecache_agent.policies import eviction

F = TypeVar("F", bound=Callable[..., Any])

_WORTH_THREADS = 500_000  # steps of an inner loop
_has_one_blas_thread = ContextVar("has_one_blas_thread", default=False)


def kernel(function: F) -> F:
    return _compile(function)


def lean_kernel(function: F) -> F:
    """One that allocates nothing, and so need not count references to the arrays that it passes."""
    return _compile(function, _nrt=False, forceinline=True)


def lean_function(function: F) -> F:
    """A lean kernel that is called, not inlined. Large steps then compile only once."""
    return _compile(function, _nrt=False)


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
        if hasattr(compiled, "_cache"):  # It has none under NUMBA_DISABLE_JIT.
            compiled._cache = TolerantCache(compiled._cache)
        return cast(F, compiled)
    except RuntimeError:  # There is nowhere to write the cache.
        return cast(F, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = usual


@cache
def _cache_folder() -> str:
    """Numba notices a change only in a kernel's own file, so the folder is named after them all.

    The agents' eviction policies count too, since their twins compile in their constants.
    """
    ours = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    sources = [text for text in ours if b"\n@kernel\n" in text or b"\n@lean_" in text]
    sources += [path.read_bytes() for path in sorted(Path(eviction.__file__).parent.glob("*.py"))]
    digest = hashlib.sha256(b"".join(sources))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (it never raises)
    return str(Path(home, "forecache", digest.hexdigest()[:16]))


def cores() -> int:
    """Those that this process may use, or FORECACHE_THREADS."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    chosen = os.environ.get("FORECACHE_THREADS", "")
    return (int(chosen) if chosen.isdecimal() else 0) or usable or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since it splits sums and its rounding would follow the cores."""
    if _has_one_blas_thread.get():  # Setting the limit again would cost as much as a short slot.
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
    """Call `function(part, parts, *arguments)` for each part. The parts must write apart.

    These are Python's threads, since Numba's own are safe neither across fork nor side by side.
    """
    parts = cores() if steps >= _WORTH_THREADS else 1
    others = [_pool(os.getpid()).submit(function, p, parts, *arguments) for p in range(1, parts)]
    function(0, parts, *arguments)
    for other in others:
        other.result()


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores())
