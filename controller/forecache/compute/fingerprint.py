"""Fingerprints that say whether a kernel would still compile to the same machine code.

Numba compiles into a kernel the kernels that it calls and the constants that it reads, but it
notices a change only in the kernel's own file. A fingerprint covers all of these. It does not
cover comments, the text of docstrings, line numbers or the folder that the source is in.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = ("builtins", "llvmlite", "math", "numba", "numpy")
"""The code of these libraries is left out, since the cache's keys include the versions of Python,
NumPy and Numba, and each Numba needs its own llvmlite."""


def fingerprint(function: FunctionType) -> str:
    """Return a digest of the function's code, and of all the code and constants that it uses."""
    digest = hashlib.sha256()
    seen = {function}
    waiting = [function]
    while waiting:
        text, used = _describe_function(waiting.pop())
        digest.update(text)
        waiting += [other for other in used if other not in seen]
        seen.update(used)
    return digest.hexdigest()


@cache
def _describe_function(function: FunctionType) -> tuple[bytes, list[FunctionType]]:
    """Return a description of one function's code and constants, and the functions that it uses."""
    codes = list(_with_inner_code(function.__code__))
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += function.__defaults__ or ()
    parts: list[Any] = [function.__module__, function.__qualname__]
    for code in codes:
        parts += [code.co_code, code.co_exceptiontable, code.co_names]
        values += [value for value in code.co_consts if value is not function.__doc__]
    used: list[FunctionType] = []
    parts += [_describe_value(value, names, used) for value in values]
    return repr(parts).encode(), used


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def _describe_value(value: Any, names: list[str], used: list[FunctionType]) -> Any:
    """Describe a value in a way that is the same in every process, and add its functions to `used`.

    `names` has the attributes that the code may read from a module or a class.
    """
    if isinstance(value, ModuleType | type):
        name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if name.partition(".")[0] in _LIBRARIES:
            return value.__name__
        read = [key for key in names if hasattr(value, key)]
        unread = [key for key in names if key not in read]
        attributes = [_describe_value(getattr(value, key), unread, used) for key in read]
        return value.__name__, getattr(value, "_fields", None), attributes
    if isinstance(value, tuple):
        return type(value).__name__, [_describe_value(item, names, used) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, int | float | str | bytes | np.generic | None):
        return value
    # A kernel keeps its Python function in `py_func`, and an intrinsic keeps it in `_defn`.
    function = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if isinstance(function, FunctionType):
        if (function.__module__ or "").partition(".")[0] not in _LIBRARIES:
            used.append(function)
        return function.__qualname__, sorted(getattr(value, "targetoptions", {}).items())
    return type(value).__name__, getattr(value, "__name__", None)
