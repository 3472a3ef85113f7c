"""The figures of beats, responses and agreement draw their tables' numbers."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gpuemd
from gpuemd.plots.beats import plot_average_beat, plot_beats, plot_breath_phase
from tests.plots.test_changes import PANELS, PARTS, TABLE

BEATS = pd.DataFrame(
    {
        "time": [1.0, 1.8, 2.7],
        "stroke_volume": [70.0, 64.0, 81.0],
        "low": [66.0, 59.0, 71.0],
        "high": [75.0, 68.0, 93.0],
        "breath_phase": [0.1, 0.4, 0.8],
        "flag": ["", "", "movement"],
    }
)


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax):
    return {line.get_label().split(" (")[0]: line.get_xydata().tolist() for line in ax.lines}


def heights(area):
    return set(np.concatenate([path.vertices[:, 1] for path in area.get_paths()]))


def test_beats_spans_and_turns(ax):
    spans = BEATS[:2].assign(time=[1.0, 9.0], duration=[5.0, 4.0], beats=6)
    lines = drawn(plot_beats(ax, BEATS, "mL", spans, turns=[7.5]))
    assert lines["Trusted"] == [[1, 70], [1.8, 64]] and lines["Flagged"] == [[2.7, 81]]
    assert np.array(ax.collections[0].get_segments())[:, :, 1].tolist() == [[66, 75], [59, 68]]
    steps = [[1, 70], [6, 70], [np.nan, np.nan], [9, 64], [13, 64]]
    np.testing.assert_array_equal(lines["Trend, with its 95% interval"], steps)
    assert heights(ax.collections[1]) == {66, 75, 59, 68} and lines["Turn"][0][0] == 7.5


def test_the_breaths_phases_have_95_percent_intervals(ax):
    plot_breath_phase(ax, BEATS, BEATS.assign(uncertainty=[1.0, 2.0, 5.0]), "mL")
    assert ax.lines[0].get_xydata().tolist() == [[0.1, 70], [0.4, 64], [0.8, 81]]
    ends = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, [[68.04, 71.96], [60.08, 67.92], [71.2, 90.8]], atol=1e-3)


def test_the_average_beats_halves_and_model(ax):
    halves = np.array([[1.0, 2.0], [3.0, 4.0]])
    lines = drawn(plot_average_beat(ax, np.array([0, 0.4]), halves, np.array([5.0, 6.0]), ""))
    assert [lines[name][1] for name in ("Odd beats", "Even beats", "Model")] == [
        [0.4, 2],
        [0.4, 4],
        [0.4, 6],
    ]


def test_a_responses_curves_bands_and_reference(ax):
    lines = drawn(gpuemd.plot_response(TABLE.assign(events=5), ax))
    for (label, prefix), band in zip(PANELS.items(), ax.collections, strict=True):
        mean, low, high = (TABLE[prefix + part] for part in PARTS)
        assert lines[label] == np.c_[TABLE.time, mean].tolist() and heights(band) == {*low, *high}
    assert lines["Reference"] == [[-1, 4], [1, -7], [3, 2]]


@pytest.mark.parametrize("unit", ["mL", None])
def test_agreement_is_the_method_less_the_reference_over_their_mean(ax, unit):
    test = np.array([62.0, 75.0, 88.0, 71.0])
    reference = np.array([58.0, 77.0, 80.0, 64.0])
    gpuemd.agreement(test, reference).plot(ax, unit=unit)
    mean = np.array([60, 76, 84, 67.5])
    difference = np.array([4, -2, 8, 7]) * (1 if unit else 100 / mean)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[mean, difference])
    levels = [line.get_ydata()[0] for line in ax.lines[1:4]]
    expected = difference.mean() + np.array([0, -1.96, 1.96]) * difference.std(ddof=1)
    np.testing.assert_allclose(levels, expected, atol=1e-3)
