"""Rules that have two sides hold on each."""

import numpy as np
import pandas as pd
import pytest

import gpuemd

TIME = np.arange(0.4, 400, 0.8)


def test_a_beat_is_paired_once_whichever_table_has_more():
    few = pd.DataFrame({"time": [1.0, 2.0], "stroke_volume": [10.0, 20.0]})
    many = pd.DataFrame({"time": [0.9, 1.05, 2.0], "stroke_volume": [1.0, 2.0, 3.0]})
    assert gpuemd.match_beats(few, many, tolerance=0.3).reference.tolist() == [2, 3]
    assert gpuemd.match_beats(many, few, tolerance=0.3).test.tolist() == [2, 3]


@pytest.mark.parametrize("turn, lost", [(95, [-9, -7]), (110, [11, 13])])
def test_beats_beyond_a_turn_do_not_count_for_an_event_before_it_or_after(turn, lost):
    beats = pd.DataFrame({"time": TIME, "stroke_volume": 70.0, "posture": 1 * (turn < TIME)})
    table = gpuemd.event_response(beats, [100, 200, 300], after=14)
    assert table.time[table.events == 2].tolist() == lost


def test_a_gain_that_held_lets_wilcoxons_pairs_cross_a_turn():
    """Both conditions meet in one posture for a moment, which is all that counts otherwise."""
    posture = 1 * (TIME > 205)
    noise = np.resize([-6.0, 6.0], len(TIME))
    size = np.select([TIME < 200, posture == 0], [80.0, 80.0], 56.0) + noise
    beats = pd.DataFrame({"time": TIME, "stroke_volume": size, "posture": posture})
    marks = pd.DataFrame({"condition": ["a", "b"], "start": [0, 200], "stop": [200, 400]})
    held, doubted = (gpuemd.compare_conditions(beats, marks, gain_held=g) for g in (True, False))
    assert held.change_percent[0] == pytest.approx(-29.3, abs=0.2)
    assert doubted.change_percent[0] == pytest.approx(0, abs=2)
