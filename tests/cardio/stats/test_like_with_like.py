"""Lung volume, delay and shape, on tables whose waves and gains are drawn here."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuemd
from gpuemd.cardio.stats.tables import COSINES, SINES
from gpuemd.cardio.stats.waves import CHANGED_SHAPE

pytestmark = pytest.mark.filterwarnings("error")
TIME = 0.85 * np.arange(700)
STARTS = np.arange(0, 595, 35)
MARKS = pd.DataFrame(
    {"condition": np.resize(["rest", "test", "rest", "rest"], 17), "start": STARTS}
)
MARKS["stop"] = MARKS.start + 35
INSIDE = TIME // 35 % 4 == 1
ORDER = np.arange(1, 13)
SHAPE = np.exp(1j * ORDER**2) / ORDER**0.5
SHAPE /= np.linalg.norm(SHAPE)
# Turning harmonics one way and the other in turn gives a wave that is neither SHAPE nor its slope.
OTHER = 1j * (-1) ** ORDER * SHAPE
SLOPE = 1j * ORDER * SHAPE / np.linalg.norm(ORDER * SHAPE)
OTHER -= (OTHER @ SLOPE.conj()).real * SLOPE
OTHER /= np.linalg.norm(OTHER)


def table(size=1.0, delay=0.0, angle=0.0, noise=0.1, seed=0):
    """Beats that differ so inside the condition. A size is a projection on the mean wave."""
    rng = np.random.default_rng(seed)
    changed = size * (np.cos(angle) * SHAPE + np.sin(angle) * OTHER)
    waves = np.where(INSIDE[:, None], changed * np.exp(-2j * np.pi * ORDER * delay), SHAPE)
    waves = 70 * (waves + noise * rng.standard_normal((len(TIME), 12, 2)) @ [1, 1j])
    columns = dict(zip(COSINES, waves.real.T, strict=True))
    columns |= dict(zip(SINES, -waves.imag.T, strict=True))
    mean = waves.mean(axis=0)
    sizes = (waves @ mean.conj()).real / np.linalg.norm(mean)
    return pd.DataFrame({"time": TIME, "stroke_volume": sizes, "fit_error": 70 * noise, **columns})


def compared(beats, **options):
    return gpuemd.by_condition(beats, MARKS, **options).iloc[1]


def responded(beats, **options):
    response = gpuemd.event_response(beats, STARTS[1::4], 20, 30, step=10, **options)
    return response[response.time > 0]


@given(st.floats(-0.035, 0.035), st.floats(0.5, 1.4))
@pytest.mark.slow
def test_a_size_is_blind_to_a_delay(delay, size):
    """This sharp wave loses up to four tenths of its projection."""
    row = compared(table(size, delay, noise=0.02))
    assert row.change_percent == pytest.approx(100 * size - 100, abs=3.5)
    assert CHANGED_SHAPE not in row.note


def test_a_response_is_blind_to_a_delay():
    beats = table(0.8, 0.03, noise=0.03)
    assert responded(beats[["time", "stroke_volume"]]).change_percent.max() < -33
    assert responded(beats).change_percent.tolist() == pytest.approx([-20] * 3, abs=3)


@pytest.mark.slow
def test_a_delay_that_noise_alone_finds_adds_nothing():
    brief = [(start, start + 9) for start in range(300, 590, 9)]
    added = []
    for seed in range(4):
        beats = table(noise=0.6, seed=seed)
        with_waves, without = (
            gpuemd.change_from_baseline(own, (0, 300), brief).change_percent
            for own in (beats, beats[["time", "stroke_volume", "fit_error"]])
        )
        added.append((with_waves - without).mean())
    assert abs(np.mean(added)) < 0.9  # the best delay alone would add 1.6


@pytest.mark.parametrize("angle", [0.2, 0.45])
def test_a_change_of_shape_is_measured_noted_and_allowed_for(angle):
    beats = table(angle=angle, noise=0.05)
    row = compared(beats)
    assert row.shape_change == pytest.approx(100 * np.sin(angle), abs=2)
    assert row.change_uncertainty == pytest.approx(30 * np.sin(angle), abs=0.7)
    assert row.change_low < 0 < row.change_high and CHANGED_SHAPE in row.note
    steps = responded(beats)
    assert steps.shape_change.tolist() == pytest.approx([100 * np.sin(angle)] * 3, abs=4)
    assert steps.change_uncertainty.tolist() == pytest.approx([30 * np.sin(angle)] * 3, abs=1.3)
    assert (steps.note == CHANGED_SHAPE).all()


@pytest.mark.slow
def test_a_steady_shape_keeps_its_interval_and_gets_no_note():
    rows = pd.DataFrame(compared(table(0.7, noise=0.4, seed=seed)) for seed in range(30))
    assert not rows.note.str.contains(CHANGED_SHAPE, regex=False).any()
    assert rows.shape_change.median() < 6
    expected = 40 * (1 / 165 + 0.49 / 535) ** 0.5
    assert expected < rows.change_uncertainty.median() < 1.3 * expected


def lungs(fall, slope, noise=0.03):
    """The condition breathes higher, and the belt's gain is a parabola in the lung volume."""
    breath = 0.5 + 0.5 * np.sin(2 * np.pi * TIME / 4.3)
    volume = np.where(INSIDE, 0.4 + 0.6 * breath, 0.6 * breath)
    size = np.where(INSIDE, 1 - fall, 1) * (1 + slope * volume**2)
    size = 70 * (size + noise * np.random.default_rng(0).standard_normal(len(TIME)))
    columns = {"stroke_volume": size, "fit_error": 70 * noise, "lung_volume": volume}
    return pd.DataFrame({"time": TIME, **columns})


@pytest.mark.parametrize("fall, slope", [(0, -0.55), (0.3, -0.55), (0.3, 0.35)])
def test_each_comparison_is_made_at_one_lung_volume_unless_told_otherwise(fall, slope):
    beats = lungs(fall, slope)
    seen = 100 * (beats.stroke_volume[INSIDE].mean() / beats.stroke_volume[~INSIDE].mean() - 1)
    for match, expected in ((True, -100 * fall), (False, seen)):
        options = {} if match else {"match_lung_volume": False}
        found = [
            compared(beats, **options).change_percent,
            responded(beats, **options).change_percent.mean(),
            gpuemd.change_from_baseline(beats, (0, 35), [(35, 70)], **options).change_percent[0],
            gpuemd.compare_conditions(beats, MARKS, **options).change_percent[0],
        ]
        assert found == pytest.approx([expected] * 4, abs=3)
    assert abs(seen + 100 * fall) > 8


def test_each_posture_has_its_own_gain_by_lung_volume():
    later = TIME >= 280
    beats = lungs(0.3, -0.5).mask(pd.Series(later), lungs(0.3, 0.5), axis=0)
    rows = gpuemd.change_from_baseline(beats.assign(posture=later), (0, 35), [(35, 70)])
    assert rows.change_percent[0] == pytest.approx(-30, abs=2)


def test_the_doubt_about_the_gain_by_lung_volume_is_in_the_error():
    """The lungs fill so slowly that the record cannot tell their effect, so the prior stands."""
    beats = lungs(0, 0, noise=0.3).assign(lung_volume=TIME / 595)
    matched, plain = (
        gpuemd.change_from_baseline(beats, (0, 200), [(395, 595)], match_lung_volume=match).iloc[0]
        for match in (True, False)
    )
    added = np.sqrt(matched.change_uncertainty**2 - plain.change_uncertainty**2)
    assert added == pytest.approx(25 * 395 / 595, rel=0.15)
    beats["lung_volume"] = np.abs(TIME % 290 - 145) / 145
    matched, plain = (
        gpuemd.event_response(beats, [75, 365], 70, 140, step=70, match_lung_volume=match).iloc[1]
        for match in (True, False)
    )
    added = np.sqrt(matched.change_uncertainty**2 - plain.change_uncertainty**2)
    assert added == pytest.approx(25 * 0.48, rel=0.25)


def test_the_fit_gives_lung_volumes_and_is_blind_to_a_late_ejection():
    s = gpuemd.simulate(1, 100, 50, 1, heart_rate=73, ratio=0.05, holds=[(60, 75)])
    late = s.r_times - 0.025 * (s.r_times > 70)
    out = gpuemd.stroke_volume(s.belt + 3 * np.arange(5000) / 50, s.fs, r_times=late)
    beats = out.beats[:-1]
    true = np.interp(beats.time + beats.duration / 2, np.arange(5000) / 50, s.breathing) / 600
    assert np.abs(beats.lung_volume - true).median() < 0.08
    truth = pd.DataFrame({"time": late, "stroke_volume": s.stroke_volume})
    truth["lung_volume"] = np.interp(late, beats.time, beats.lung_volume)
    blind, plain, expected = (
        gpuemd.change_from_baseline(own, (0, 68), [(72, 99)]).change_percent[0]
        for own in (out, out.beats.drop(columns=[*COSINES]), truth)
    )
    assert blind == pytest.approx(expected, abs=3) and plain < blind - 1.5
