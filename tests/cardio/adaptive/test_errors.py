"""Each term of a beat's size and of its errors, against the formulas of docs/adaptive.md."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuemd
from gpuemd.cardio.adaptive import pooling, segments
from gpuemd.cardio.adaptive.fit import Belt, fit_beats
from gpuemd.cardio.adaptive.gains import ErrorInflation, Gains, error_inflation, solve_gains
from gpuemd.cardio.adaptive.measure import beat_sizes
from gpuemd.cardio.adaptive.survey import Survey
from gpuemd.cardio.adaptive.trust import judge
from gpuemd.cardio.stats.lungs import at_same_lung_volume
from gpuemd.cardio.stats.waves import Waves, lost_to_delay


@pytest.fixture(scope="module")
def fit():
    s = gpuemd.simulate(1, 50, 50, heart_rate=73, noise=0.01)
    nowhere = np.zeros(len(s.belt), bool)
    return fit_beats(Belt(s.belt - s.belt.mean(), s.fs, nowhere, nowhere, 1.0), s.r_times, 0, 50)


def stated(fit, gain, bias=0.0, height_error=0.0, serial=1.0, single=1.0, in_runs=1.0):
    """The fit with one gain and one error for all beats, and its beats' heights."""
    same = np.ones(len(fit.gains.values))
    gains = replace(fit.gains, values=gain * same, errors=0.2 * same, serial_inflation=serial)
    shape = replace(fit.shape, noise_share=bias, height_error=height_error)
    heights = np.ptp(shape.curves(fit.cycles.log_interval[fit.cycles.real]), axis=1)
    return replace(
        fit, gains=gains, shape=shape, inflation=ErrorInflation(single, in_runs)
    ), heights


def test_the_noise_that_the_shape_took_in_is_taken_out_of_each_size(fit):
    # A heart at 0.7 of its mean, seen through a shape that is a fifth noise, has a gain of 0.76.
    made, heights = stated(fit, gain=0.8 * 0.7 + 0.2, bias=0.2)
    sizes = beat_sizes(made, None)
    np.testing.assert_allclose(sizes.unpooled / heights, 0.7)
    np.testing.assert_allclose(sizes.single_error / heights, 0.2 / 0.8)


def test_a_beats_error_in_a_mean_allows_for_the_decoy_and_for_its_neighbours(fit):
    made, heights = stated(fit, gain=0.9, serial=2.25, single=1.1, in_runs=1.3)
    sizes = beat_sizes(made, None)
    np.testing.assert_allclose(sizes.single_error / heights, 0.2 * 1.1)
    np.testing.assert_allclose(sizes.fit_error / heights, 0.2 * 1.3 * 1.5)


@pytest.mark.parametrize("height_error, leak", [(0, 0), (0.05, 0), (0.05, 0.004)])
def test_the_error_that_all_beats_share_has_three_terms(fit, height_error, leak):
    made, heights = stated(fit, gain=0.9, height_error=height_error)
    sizes = beat_sizes(made, SimpleNamespace(error=leak) if leak else None)
    level = 0.9 * heights
    expected = np.sqrt((1.4 * height_error * level) ** 2 + (0.01 * level) ** 2 + leak**2)
    np.testing.assert_allclose(sizes.scale_error, expected)


def test_the_gains_and_their_errors_are_those_of_dense_least_squares(fit):
    parts = fit.cycles.parts(fit.shape)
    gains = solve_gains(fit.x, parts, fit.noise, np.zeros(parts.shape[0]))
    design = fit.noise.whiten(parts.toarray())
    covariance = np.linalg.inv(design @ design.T + np.eye(len(design)) / 20**2)
    np.testing.assert_allclose(gains.values, covariance @ design @ fit.noise.whiten(fit.x), 1e-3)
    np.testing.assert_allclose(gains.errors**2, covariance.diagonal(), 1e-3)

    # The variance of weighted sums over every run of 15, with and without what neighbours share.
    runs = np.array([np.convolve(row, np.ones(15)) for row in np.diag(gains.weights)])
    apart = np.trace(runs.T @ np.diag(covariance.diagonal()) @ runs)
    assert gains.serial_inflation == pytest.approx(
        np.trace(runs.T @ covariance @ runs) / apart, 1e-3
    )
    assert abs(gains.serial_inflation - 1) > 0.05


def test_a_decoy_shows_how_far_errors_are_understated_alone_and_in_runs():
    rng = np.random.default_rng(0)
    values = 0.3 * np.repeat(rng.standard_normal(3000), 2)  # neighbours err alike, in pairs
    found = error_inflation(Gains(values, np.full(len(values), 0.2), 1.0, values, 0.0))
    assert found.single == pytest.approx(1.5, rel=0.03)
    assert found.in_runs == pytest.approx(1.5 * np.sqrt(1 + 14 / 15), rel=0.07)


@pytest.mark.parametrize(
    "distance, moved, count", [(0.25, True, 1), (0.4, True, 2), (0.4, False, 1), (0.55, False, 2)]
)
def test_a_movement_makes_a_smaller_change_of_shape_count(monkeypatch, distance, moved, count):
    monkeypatch.setattr(segments, "shape_distance", lambda *_: distance)
    monkeypatch.setattr(segments, "_shared_shape", lambda _: SimpleNamespace(shape=None))
    windows = [SimpleNamespace(locked=True, only_leak=False)] * 2
    assert len(segments.find_segments(windows, [False, moved], [0, 0])) == count


def test_a_pooled_beat_has_the_mean_and_the_variance_of_its_mixture_of_models(monkeypatch):
    """Two scatters about a level that is known to be 1."""
    scatters = np.array([0.05, 0.3])
    sizes = 1 + 0.1 * np.sin(np.arange(17.0) - 8)  # their median is 1, and none stands out
    errors = np.full(len(sizes), 0.4)
    level = pooling.Estimates(np.ones(len(sizes)), 0 * errors)
    monkeypatch.setattr(pooling, "_expected", lambda *_: level)
    monkeypatch.setattr(pooling, "EXTRA_SCATTERS", scatters)
    found = pooling.pool(sizes, errors, np.empty((0, len(sizes))), np.zeros(len(sizes), bool))

    prior_variance = (0.03**2 + scatters**2)[:, None]
    spread = np.sqrt(prior_variance + errors**2)
    odds = scatters * stats.t.pdf(sizes, 8, 1, spread).prod(axis=1)
    means = 1 + (sizes - 1) * prior_variance / spread**2
    squares = means**2 + prior_variance * errors**2 / spread**2
    mean, square = (np.average(each, axis=0, weights=odds) for each in (means, squares))
    np.testing.assert_allclose(found.sizes, mean)
    np.testing.assert_allclose(found.errors**2, square - mean**2)


def test_the_lungs_gain_divides_a_beats_error_as_it_does_its_size():
    volume = np.sin(1.3 * np.arange(300.0)) / 2
    gain = 1 - 0.4 * volume
    beats = pd.DataFrame({"lung_volume": volume, "size": 70 * gain, "error": 3.0, "weight": 1.0})
    matched = at_same_lung_volume(beats)
    np.testing.assert_allclose(matched["size"], 70, rtol=0.01)
    np.testing.assert_allclose(matched.error, 3 / gain, rtol=0.01)


@pytest.mark.parametrize("gain, quality", [(0.6, 0.5), (1.2, 0.8)])
def test_quality_is_a_half_at_three_errors_and_follows_their_square(fit, gain, quality):
    made, _ = stated(fit, gain)
    nowhere = np.zeros(len(fit.x), bool)
    survey = Survey(Belt(fit.x, 50, nowhere, nowhere, 1.0), made, None, from_ecg=True, locked=True)
    np.testing.assert_allclose(judge(made, survey, repeats=True).quality, quality)


def test_the_search_for_a_delay_gains_nothing_from_noise_on_average():
    rng = np.random.default_rng(0)
    shape = np.r_[0.5, 0.3, 0.2, np.zeros(9)]
    gained = []
    for _ in range(300):
        parts = shape * (1 + 1.5j * rng.standard_normal((40, 12)))
        waves = Waves(parts, parts, np.ones(40))
        gained.append(lost_to_delay(waves, np.arange(40), np.ones(40)))
    assert abs(np.mean(gained)) < 0.003  # the best delay alone would gain 0.008
