"""What a copy saves."""

import numpy as np
import pytest

from forecache.control.valuation import savings
from forecache.model import Demand, Plan, evaluate
from tests.support.networks import network, origin, router, user

NET = network(
    [user("u"), user("v"), *(router(name, 1) for name in "abc"), origin("o")],
    *(("u", "a", 1), ("v", "b", 1), ("a", "c", 2), ("b", "c", 3), ("c", "o", 10)),
)
RATES = np.array([5.0, 2, 0, 0, 0, 0])


@pytest.mark.parametrize("holders", ["", "a", "c", "ac", "abc"])
def test_saving_on_the_path_is_the_difference_that_the_evaluator_finds(holders):
    demand = Demand.from_rows(NET, [("u", "/x", 5), ("v", "/x", 2)])

    def delay_ms(routers):
        return 7 * evaluate(NET, demand, Plan({name: ["/x"] for name in routers})).latency_ms

    expected = [delay_ms(set(holders) - {name}) - delay_ms({*holders, name}) for name in "abc"]
    places = [NET.index[name] for name in holders]
    assert savings(NET, RATES, 5, places, [2, 3, 4], is_on_path=True) == pytest.approx(expected)


def test_copy_that_requests_are_steered_to_also_saves_those_that_do_not_pass_it():
    # From v, the way to a takes 6 ms, and the way to the origin 14 ms.
    assert savings(NET, RATES, 5, [], [2]) == pytest.approx([2 * (5 * 12 + 2 * 8)])
