"""Function pointers to kernels, with which compiled code can call one that is chosen at run time.

Numba copies into each kernel all the kernels that it calls by name, and compiles them again there.
A kernel that is called by its address is compiled only once, and only if it is ever used.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
from numba import types
from numba.extending import intrinsic

_IS_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
_interpreted_kernels: dict[int, Callable[..., None]] = {}


def address_of(kernel: Callable[..., None], data: Any, integers: int) -> int:
    """Compile or load a kernel, and return its address.

    The kernel takes a value of the same type as `data`, and then integers. `integers` says how
    many. It returns None.
    """
    if _IS_INTERPRETED:
        _interpreted_kernels[id(kernel)] = kernel
        return id(kernel)
    dispatcher: Any = kernel
    signature = (numba.typeof(data), *[types.int64] * integers)  # type: ignore[no-untyped-call]
    dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    assert compiled.signature.return_type == types.none
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_compiled(_typing_context: Any, address: Any, data: Any, integers: Any) -> Any:
    parameters = (data, *[types.int64] * len(integers))

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(types.none, parameters)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        values = [arguments[1]]
        for place, kind in enumerate(integers):
            value = builder.extract_value(arguments[2], place)
            values.append(context.cast(builder, value, kind, types.int64))
        status, _ = convention.call_function(builder, function, types.none, parameters, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, data, integers), generate


def _call_interpreted(address: int, data: Any, integers: tuple[int, ...]) -> None:
    _interpreted_kernels[address](data, *integers)


call_kernel = cast(
    Callable[[int, Any, tuple[int, ...]], None],
    _call_interpreted if _IS_INTERPRETED else intrinsic(_call_compiled),
)
"""In compiled code, `call_kernel(address, data, integers)` calls the kernel at that address."""
