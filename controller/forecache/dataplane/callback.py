"""Calling users' plain Python from compiled code."""

import ctypes
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# The events that a callback is told of. Each is named after the plug-in's method that handles it.
WANTS, ADMIT, TOUCH, VICTIM, REMOVE, ADMITS = range(6)
FAILED = -1
"""What a callback returns once it has raised an error."""
_SIGNATURE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)


class Callback:
    """A Python function of five integers, which compiled code can call at `address`.

    An exception cannot pass through compiled code. It is kept, and `check` raises it afterwards.
    """

    def __init__(self, function: Callable[[int, int, int, int, int], int]) -> None:
        self._error: BaseException | None = None

        def guarded(*arguments: int) -> int:
            try:
                return FAILED if self._error else function(*arguments)
            except BaseException as error:
                self._error = error
                return FAILED

        self._pointer = _SIGNATURE(guarded)
        self.address = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0

    def check(self) -> None:
        """Raise the error that the function raised, if there was one."""
        if self._error:
            raise self._error


def _call(_: Any, address: Any, event: Any, node: Any, key: Any, number: Any, room: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        function = builder.inttoptr(arguments[0], ir.FunctionType(word, [word] * 5).as_pointer())
        return builder.call(function, arguments[1:])

    return types.int64(*[types.int64] * 6), generate


call = cast(Callable[[int, int, int, int, int, int], int], intrinsic(_call))
"""In compiled code, `call(address, event, node, key, number, room)` runs a `Callback`."""
