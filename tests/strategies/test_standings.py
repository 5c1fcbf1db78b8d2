"""Which settings run, and which is followed."""

import numpy as np
import pytest

from forecache.strategies.adaptive.standings import Standings

SETTINGS, FREE = 40, np.zeros(40, bool)


def season(cost_ms, slots, standings=None, current=0, barred=FREE):
    """Returns the standings, the setting followed, and how many slots each ran for."""
    standings, ran = standings or Standings(SETTINGS), np.zeros(SETTINGS)
    for _ in range(slots):
        ran += standings.running
        standings.record(cost_ms[standings.running], 1000)
        current = standings.best(current, barred, np.full(SETTINGS, 0.003))
        standings.choose_running(8, [current], barred)
        assert standings.running[current]
    return standings, current, ran


def test_settings_run_less_the_further_behind_they_are_but_all_get_turns():
    _, current, ran = season(np.linspace(50, 30, SETTINGS), 300)
    assert current == 39
    assert ran.sum() <= 3 * SETTINGS + 8 * 297
    assert ran[39] == 300 > ran[33] > ran[20] > ran[0] > 3


def test_paused_setting_is_soon_followed_when_the_leaders_fall_behind():
    cost_ms = np.linspace(30, 50, SETTINGS)
    standings, current, _ = season(cost_ms, 30)
    cost_ms[:35] = 60
    assert season(cost_ms, 12, standings, current)[1] == 35


def test_first_slot_after_a_pause_does_not_count():
    standings, current, _ = season(np.linspace(30, 50, SETTINGS), 5)
    was_running = standings.running.copy()
    standings.choose_running(SETTINGS, [current], FREE)
    before = standings.requests.copy()
    standings.record(np.full(SETTINGS, 30.0), 1000)
    assert (standings.requests[~was_running] < before[~was_running]).all()
    assert standings.requests[current] > before[current]


def test_barred_setting_is_left_and_not_tried():
    _, current, ran = season(np.linspace(30, 50, SETTINGS), 20, barred=np.arange(SETTINGS) < 10)
    assert (current, ran[:10].max()) == (10, 3)


@pytest.mark.parametrize(("requests", "followed"), [(10, 0), (1000, 0), (10_000, 1)])
def test_one_lucky_slot_takes_the_lead_only_if_it_is_long(requests, followed):
    standings = Standings(2)
    for cost_ms in [(30, 31)] * 40 + [(30, 24)]:
        standings.record(np.array(cost_ms), requests)
    assert standings.best(0, FREE[:2], np.full(2, 0.003)) == followed
