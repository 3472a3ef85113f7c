"""The trend and the changes, on tables whose truth and noise are drawn here."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuemd


def beats(true, error, seed=0, **columns):
    size = true + error * np.random.default_rng(seed).standard_normal(len(true))
    known = {"time": np.arange(len(true)), "duration": 1.0, "stroke_volume": size}
    return pd.DataFrame(
        known | {"fit_error": error, "scale_error": 0.0, "flag": "weak signal"} | columns
    )


def test_spans_are_as_short_as_the_noise_allows_and_hold_the_truth():
    true = 50 + 5 * np.sin(np.arange(12_000) / 60)
    spans = gpuemd.trend(beats(true, 15.0))
    assert list(spans) == [*gpuemd.average(beats(true, 1.0)), "relative", "posture"]
    assert spans.beats.median() == np.ceil((1.96 * 15 / (0.15 * 50)) ** 2)
    means = np.add.reduceat(true, spans.time.astype(int)) / spans.beats
    assert 0.92 < np.mean((spans.low < means) & (means < spans.high)) < 0.99
    assert gpuemd.trend(beats(true, 15.0), 0.075).beats.median() == pytest.approx(62, abs=2)


def test_a_brief_fall_survives_its_neighbours():
    true = np.where(np.arange(6000) % 300 < 32, 0.5, 1.0)
    spans = gpuemd.trend(beats(true, 0.3))
    inside = spans[spans.time % 300 + spans.duration <= 32]
    assert len(inside) > 15 and 0.85 < (1 - inside.stroke_volume.mean()) / 0.5 < 1.1


def test_spoiled_beats_have_no_say():
    table = beats(np.ones(300), 0.3)
    table.loc[::10, ["stroke_volume", "fit_error", "flag"]] = 30, 2, "movement"
    assert np.abs(gpuemd.trend(table).stroke_volume - 1).max() < 0.25


@given(st.integers(0, 10**6), st.floats(0.02, 0.8), st.floats(0.03, 0.5))
def test_spans_keep_their_promises(seed, noise, precision):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 400)
    gap, turn = rng.integers(0, count, 2)
    table = beats(
        np.ones(count), noise * rng.lognormal(0, 0.4, count), seed, segment=np.arange(count) >= turn
    )
    table.loc[gap : gap + 9, ["stroke_volume", "flag"]] = np.nan, "gap"
    spans = gpuemd.trend(table.sample(frac=1, random_state=0), precision)
    start, stop = spans.time.to_numpy(), (spans.time + spans.duration).to_numpy()
    assert (start[1:] >= stop[:-1]).all()
    assert not any(((start < edge) & (stop > edge)).any() for edge in (gap + 5, turn))
    reach = (spans.high - spans.stroke_volume) * spans.relative / spans.stroke_volume
    assert (reach <= precision * (1 + 1e-9)).all()


@pytest.mark.parametrize("flag", ["no heartbeat", "locked to breath", "unsure timing"])
def test_beats_that_mislead_give_no_trend(flag):
    assert gpuemd.trend(beats(np.ones(100), 0.1, flag=flag)).empty


def test_a_table_without_errors_uses_its_scatter():
    spans = gpuemd.trend(beats(np.ones(2000), 0.2)[["time", "stroke_volume"]])
    assert spans.beats.median() == pytest.approx(7, abs=1)
    assert (
        gpuemd.trend(pd.DataFrame({"time": range(5), "stroke_volume": 70})).relative.tolist()
        == [1] * 5
    )


@pytest.mark.parametrize("precision", [0, 15, np.nan, "fine"])
def test_a_bad_precision_is_refused(precision):
    with pytest.raises(ValueError, match="precision"):
        gpuemd.trend(beats(np.ones(9), 0.1), precision)


def test_the_intervals_hold_all_of_the_scales_error():
    spans = gpuemd.trend(beats(np.full(900, 40.0), 12.0, scale_error=6.0))
    assert (spans.uncertainty > 6).all() and spans.beats.median() < 25


def test_no_span_bridges_a_turn():
    spans = gpuemd.trend(beats(np.ones(400), 0.3, posture=np.arange(400) >= 207))
    assert spans.time[spans.posture == 1].min() == 207
    assert (spans.time + spans.duration)[spans.posture == 0].max() == 207
