import numpy as np
import pytest
import scipy.optimize

from forecache.compute.least_squares import nonnegative_solution


@pytest.mark.parametrize("seed", range(20))
def test_solution_is_scipys_from_any_start(seed):
    random = np.random.default_rng(seed)
    table, target = (
        random.normal(size=(30, 12)) + random.normal(size=(30, 1)),
        random.normal(size=30),
    )
    start = random.normal(size=12).clip(0)
    ours = nonnegative_solution(table.T @ table, table.T @ target, start)
    assert ours == pytest.approx(scipy.optimize.nnls(table, target)[0], abs=1e-8)
