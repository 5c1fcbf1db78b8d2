"""Seeding the global random generators, which users' plug-ins may draw from.

Forecache's own code is handed its generators. A plug-in is more likely to call `random.random()`.
"""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed `random` and `numpy.random`, and afterwards put their earlier states back."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    # The seed is salted, so that a plug-in does not repeat the draws of our own generators.
    random.seed(f"plug-ins {seed}")
    np.random.seed(random.getrandbits(32))  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
