"""Least squares in which no unknown may be negative, for a few unknowns.

SciPy has a solver, but importing its package takes longer than a short simulation does.
"""

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]


def nonnegative_solution(gram: _Floats, moment: _Floats, start: _Floats) -> _Floats:
    """Return the x >= 0 that minimises x'Gx / 2 - m'x, for a positive definite `gram` G.

    This is the active set method of Lawson and Hanson (1974), on the normal equations. It sets out
    from `start`, which may not be negative, so a small change of the problem takes few steps.
    """
    solution = start.copy()
    is_free = solution > 0
    tolerance = 1e-12 * np.abs(moment).max()
    for _ in range(10 * len(moment)):
        goal = np.zeros(len(moment))
        goal[is_free] = np.linalg.solve(gram[np.ix_(is_free, is_free)], moment[is_free])
        if (blocked := np.flatnonzero(goal < 0)).size:
            # Go toward the goal until the first unknown reaches 0, and hold that one there.
            steps = solution[blocked] / (solution[blocked] - goal[blocked])
            solution = (solution + steps.min() * (goal - solution)).clip(0)
            is_free[blocked[steps.argmin()]] = False
            continue
        solution = goal
        gain = np.where(is_free, 0, moment - gram @ solution)
        if gain.max() <= tolerance:
            break
        is_free[gain.argmax()] = True
    return solution
