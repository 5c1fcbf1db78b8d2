"""What a change of setting is taken to lose, which sets the lead that it needs."""

import pytest

from forecache.strategies.adaptive.settings import Setting
from forecache.strategies.adaptive.trials import share_lost

HALF = Setting(0.5, "wide", "lru")


@pytest.mark.parametrize(
    ("other", "would_pin", "lost"),
    [
        (HALF, 0.5, 0),
        (HALF._replace(pinned=0), 0, 0.4),
        (HALF._replace(pinned=1), 0.9, 0.5),
        (HALF._replace(pinned=1), 0.4, 0),
        (HALF._replace(mode="near"), 0.4, 0.6),
        (Setting(1, "near", "gdsf"), 1, 0.6),
    ],
    ids=["same", "unpinned", "displaced by pins", "no more pins pay", "new homes", "all at once"],
)
def test_switch_loses_what_is_unpinned_displaced_or_moved(other, would_pin, lost):
    assert share_lost(HALF, other, 0.4, would_pin) == pytest.approx(lost)
