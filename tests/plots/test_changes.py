"""Each figure of changes draws its table's numbers, in the right panel."""

import numpy as np
import pandas as pd

from gpuemd.plots.changes import changes_figure, reference_figure, response_figure, slopes_figure

PANELS = {"Stroke volume": "", "Heart rate": "heart_rate_", "Cardiac output": "cardiac_output_"}
PARTS = ("change_percent", "change_low", "change_high")
COLUMNS = [prefix + part for prefix in PANELS.values() for part in PARTS]
TABLE = pd.DataFrame(np.random.default_rng(0).normal(0, 9, (3, 9)), columns=COLUMNS).assign(
    label=list("abc"), group="", time=[-1, 1, 3], reference_change_percent=[4.0, -7.0, 2.0]
)


def with_marker(ax, marker):
    return [line for line in ax.lines if line.get_marker() == marker]


def test_the_conditions_points_and_intervals():
    axes = changes_figure(TABLE).axes
    for ax in axes:
        prefix = PANELS[ax.get_title()]
        assert list(with_marker(ax, "o")[0].get_xdata()) == TABLE[prefix + PARTS[0]].tolist()
        ends = np.array(ax.collections[0].get_segments())[:, :, 0]
        np.testing.assert_allclose(ends, TABLE[[prefix + part for part in PARTS[1:]]])
    assert list(with_marker(axes[0], "D")[0].get_xdata()) == [4, -7, 2]


def test_the_responses_curves_and_bands():
    for ax in response_figure(TABLE).axes:
        mean, low, high = (TABLE[PANELS[ax.get_title()] + part] for part in PARTS)
        np.testing.assert_allclose(ax.lines[2].get_xydata(), np.c_[TABLE.time, mean])
        assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*low, *high}


def test_the_belt_is_drawn_over_the_reference():
    (ax,) = reference_figure(TABLE.assign(label="a")).axes
    points = TABLE[["reference_change_percent", "change_percent"]]
    np.testing.assert_allclose(with_marker(ax, "o")[0].get_xydata(), points)
    ends = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, TABLE[list(PARTS[1:])])


def test_a_slopes_line_spans_its_subjects():
    lines = pd.DataFrame({"condition": ["tilt"], "slope": [-0.5], "intercept": [7.0]})
    points = pd.DataFrame({"condition": "tilt", "number": [30, 60], "change_percent": [-9, -20]})
    (ax,) = slopes_figure(lines, points, ["condition"], "age").axes
    assert ax.lines[1].get_xydata().tolist() == [[30, -8], [60, -23]]
