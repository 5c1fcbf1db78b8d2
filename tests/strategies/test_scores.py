"""Which setting is followed, and what a change of setting is taken to lose."""

import numpy as np
import pytest

from forecache.strategies.adaptive.parameters import Parameters
from forecache.strategies.adaptive.scores import Scores, share_lost
from forecache.strategies.adaptive.settings import Setting, nearest

HALF = Setting(0.5, "wide", "lru")
PAIR = [HALF, HALF._replace(pinned=0)]
FREE, NOTHING_LOST = np.zeros(2, bool), np.zeros(2)


def scores_after(batches, scores=None):
    """Each batch has its requests, and what each of them cost under the two settings."""
    scores = scores or Scores(PAIR, Parameters())
    for requests, costs in batches:
        scores.add(requests * np.array(costs, float), requests, objects_held=100)
    return scores


@pytest.mark.parametrize(("requests", "followed"), [(10, 0), (1000, 0), (10_000, 1)])
def test_one_lucky_batch_takes_the_lead_only_if_it_is_long(requests, followed):
    scores = scores_after([(1000, (30, 31))] * 40 + [(requests, (30, 24))])
    assert scores.best(0, FREE, NOTHING_LOST) == followed


def test_scores_do_not_depend_on_the_length_of_batches():
    coarse, fine = (
        scores_after([(n, (30, 31))] * (10_000 // n) + [(n, (30, 24))] * (5000 // n))
        for n in (1000, 10)
    )
    assert fine.gain_over_reactive(0) == pytest.approx(coarse.gain_over_reactive(0), abs=0.001)


@pytest.mark.parametrize(
    ("requests", "objects_lost", "followed"), [(100, 0, 0), (10_000, 0, 1), (10_000, 2000, 0)]
)
def test_lead_of_a_twentieth_needs_evidence_and_must_cover_what_is_lost(
    requests, objects_lost, followed
):
    scores = scores_after([(requests, (40, 38))])
    assert scores.best(0, FREE, np.array([0, objects_lost])) == followed


def test_barred_setting_is_left_however_good_it_is():
    assert scores_after([(5000, (10, 90))]).best(0, np.array([True, False]), NOTHING_LOST) == 1


@pytest.mark.parametrize(
    ("other", "would_pin", "lost"),
    [
        (HALF, 0.4, 0),
        (HALF._replace(pinned=0.3), 0.3, 0.1),
        (HALF._replace(pinned=0), 0, 0.5),
        (HALF._replace(pinned=1), 0.9, 0.5),
        (HALF._replace(pinned=1), 0.4, 0),
        (HALF._replace(mode="hash-routing"), 0.4, 0.06),
        (Setting(1, "hash-routing", "gdsf"), 1, 0.66),
    ],
    ids=[
        "same",
        "fewer pins",
        "no pins",
        "displaced by pins",
        "no more pins pay",
        "new homes",
        "all at once",
    ],
)
def test_switch_loses_what_is_unpinned_displaced_or_moved(other, would_pin, lost):
    shares = {other.pinned: would_pin, 0.5: 0.4}
    assert share_lost(HALF, other, shares, Parameters()) == pytest.approx(lost)


def test_setting_that_is_no_longer_tried_gives_way_to_one_that_keeps_the_caches():
    settings = [Setting(1, "wide", "gdsf"), Setting(0, "lce", "lru"), Setting(0, "wide", "slru")]
    assert nearest(Setting(0.85, "wide", "slru"), settings) == settings[0]
    assert nearest(Setting(0, "wide", "lru"), settings) == settings[2]
