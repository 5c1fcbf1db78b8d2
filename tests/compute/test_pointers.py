"""Kernels that are called by their address, and kernels that only compiled code may call."""

import numpy as np
import pytest

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.compute.pointers import address_of, call_kernel


@lean_kernel
def add(values, place, amount):
    values[place] += amount


@lean_kernel
def subtract(values, place, amount):
    values[place] -= amount


@lean_function
def apply(address, values):
    call_kernel(address, values, (1, np.int32(-5)))


def test_one_compiled_caller_reaches_whichever_kernel_it_is_given():
    values = np.zeros(2, np.int64)
    apply(address_of(add, values, integers=2), values)
    assert values.tolist() == [0, -5]
    apply(address_of(subtract, values, integers=2), values)
    assert values.tolist() == [0, 0]


def test_python_is_refused_a_kernel_that_has_no_wrapper():
    with pytest.raises(TypeError, match="only compiled code can call add"):
        add(np.zeros(2, np.int64), 0, 1)
