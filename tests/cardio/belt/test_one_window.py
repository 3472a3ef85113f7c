"""What a window hands to the fit, and what it makes of the fit's answer."""

from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.cardio.adaptive.measure import Measured
from gpuemd.cardio.adaptive.survey import Survey
from gpuemd.cardio.belt import one_window, whole_record
from gpuemd.cardio.belt.inputs import InMemory, Inputs, Timing
from gpuemd.cardio.belt.piece import COLUMNS, Piece
from gpuemd.cardio.belt.windows import Window
from gpuemd.cardio.papers.common import Extracted
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings

T, R = np.arange(6400) / 80, np.arange(0.25, 80, 0.75)
BELT = 5 + 3 * np.sin(2 * np.pi * T / 4)
WINDOW, COMPUTE, SETTINGS = Window(20, 60), Compute("numpy", 3), StrokeVolumeSettings(inverted=True)
SCALE = 3 * np.sin(0.75 * np.pi / 2)


@pytest.fixture
def fit(monkeypatch):
    """In place of the adaptive method: beats of 0.1 to 0.5, and modes that are the belt's own."""
    asked = SimpleNamespace(change=None, locked=True)

    def survey(belt, *rest):
        asked.survey = belt, *rest
        times = rest[0] if rest[0].ndim == 1 else R[R < 60]
        errors = SimpleNamespace(errors=np.where(np.arange(200) < 40, 1.0, 3.0))
        fit = SimpleNamespace(cycles=SimpleNamespace(times=times), gains=errors)
        return Survey(belt, fit, None, True, asked.locked)

    def measure(survey, *rest):
        times, asked.measure = survey.fit.cycles.times, rest
        flag = np.array(["", "no heartbeat", *[""] * (len(times) - 3)])
        sizes = {n: np.full(len(flag), k / 10) for k, n in enumerate(one_window.SIZES, 1)}
        sizes["lung_volume"] = np.ones(len(flag))
        return Measured(times, sizes | {"flag": flag}, 0.1 * survey.belt.x, 1, ("sine",))

    def decompose(x, *rest):
        asked.decompose = rest
        return np.array([x, 2 * x])

    def choose(imfs, fs, times):
        return np.array([times[:-1] * fs, times[1:] * fs])

    for name, value in {
        "survey_timed": survey, "survey_untimed": survey, "measure": measure,
        "decompose_belt": decompose, "choose_modes": choose,
        "change_of_shape": lambda fit: vars(asked).pop("change", None),
        "find_segments": lambda *_: [SimpleNamespace(shape="own")],
    }.items():  # fmt: skip
        monkeypatch.setattr(one_window, name, value)
    return asked


def first_pass(belt=BELT, r_times=R, settings=SETTINGS, fs=80):
    return one_window.first_pass(
        Inputs(InMemory(belt, fs), None, r_times), WINDOW, settings, COMPUTE
    )


@pytest.mark.parametrize("timed", [True, False])
def test_the_fit_gets_a_unit_belt_at_50_hz_and_its_answer_gets_the_records_units(fit, timed):
    (draft,) = first_pass(r_times=R if timed else None)
    belt, timing, option, *own = fit.survey
    t = 10 + np.arange(3000) / 50
    assert (belt.fs, belt.scale, own) == (50, pytest.approx(SCALE, rel=0.01), [10, 50])
    np.testing.assert_allclose(belt.x * belt.scale, 3 * np.sin(2 * np.pi * t / 4), atol=1e-3)
    np.testing.assert_equal(timing, R[13:93] - 10 if timed else [belt.x, 2 * belt.x])
    assert option is (None if timed else True) and fit.decompose == (50, SETTINGS, COMPUTE)

    modes, times = draft.piece.modes, draft.survey.fit.cycles.times
    assert (modes.start, modes.fs) == (30, 50)
    np.testing.assert_allclose(modes.imfs[1], 2 * belt.scale * belt.x[1000:2000])
    lag = np.arange(1000) - modes.chosen[0]
    assert lag.min() > -1e-9 and (np.arange(1000) < modes.chosen[1]).all()
    assert modes.quality == pytest.approx(np.where(t[1000:2000] - 10 < times[40], 0.5, 0.25).mean())

    piece = one_window.second_pass(draft, "shape", True, SETTINGS)
    assert fit.measure == ("shape", True, SETTINGS) and piece.notes == ("sine",)
    sizes = belt.scale * np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.1 - 0.392, 0.1 + 0.392])
    got = piece.beats[["time", "heart_rate", *one_window.SIZES[:5], "low", "high"]][:2]
    np.testing.assert_allclose(
        got, [[10 + times[0], 80, *sizes], [10 + times[1], 80, *sizes * np.nan]]
    )
    np.testing.assert_allclose(piece.cardiac, 0.1 * (BELT - 5)[1600:4800], atol=1e-3)


def test_a_piezo_belt_is_fitted_as_a_volume_and_its_gaps_and_ceiling_are_marked(fit):
    flow, settings = np.minimum(BELT, 7.9), StrokeVolumeSettings(piezo=True)
    flow[[*range(2400, 2408), *range(3200, 3209)]] = np.nan
    (draft,) = first_pass(flow, settings=settings)
    belt = fit.survey[0]
    assert belt.scale == pytest.approx(SCALE * 2 / np.pi, rel=0.05)
    assert np.flatnonzero(belt.gaps).tolist() == [*range(1500, 1506)]
    assert belt.clipped[150::200].all() and belt.clipped.mean() == pytest.approx(0.09, abs=0.01)
    cardiac = one_window.second_pass(draft, None, False, settings).cardiac
    assert np.flatnonzero(np.isnan(cardiac)).tolist() == [*range(1600, 1609)]
    assert np.nanmax(np.abs(cardiac - 0.1 * (flow - 5)[1600:4800])) < 0.01


@pytest.mark.parametrize("piezo", [False, True])
def test_a_leak_is_sought_with_and_without_the_ecgs_aliases(fit, monkeypatch, piezo):
    t = 9 + np.arange(400 * 62) / 400
    ecg = InMemory(t + np.sin(2 * np.pi * 3 * t) + np.sin(2 * np.pi * 78 * t), 400)
    monkeypatch.setattr(Inputs, "timing", lambda *_: Timing(R, ecg, 9, "patchy ECG", True))
    (draft,) = first_pass(settings=StrokeVolumeSettings(piezo=piezo))
    turns = 2j * np.pi * np.array([[3], [-2]])
    waves = (np.exp(turns * (10 + np.arange(3000) / 50)) / turns**piezo).imag.cumsum(axis=0)
    np.testing.assert_allclose((fit.survey[2][:2] - waves)[:, 500:-500].std(axis=1), 0, atol=0.004)
    assert draft.survey.spoiled_ecg and draft.piece.notes == ("patchy ECG",)


@pytest.mark.parametrize(
    "at, locked, edges", [(30.5, True, [20, 40.5]), (30, True, [20]), (30.5, False, [20])]
)
def test_a_window_parts_where_the_shape_changes_well_inside_it(fit, at, locked, edges):
    fit.change, fit.locked = at, locked
    drafts = one_window.first_pass(
        Inputs(InMemory(BELT, 80), None, R), Window(20, 61), SETTINGS, COMPUTE
    )
    assert [d.window for d in drafts] == [*map(Window, edges, [*edges[1:], 61])]
    assert (drafts[0].piece.modes.quality > 0) == locked
    fit.change = 30.5
    assert (
        len(one_window.first_pass(Inputs(InMemory(BELT, 80)), Window(20, 60.5), SETTINGS, COMPUTE))
        == 1
    )


def test_a_window_that_cannot_be_fitted_keeps_its_beats_as_gaps(fit):
    (draft,) = first_pass(np.where(T < 14.9, BELT, np.nan))
    beats = draft.piece.beats
    assert draft.survey is None and np.isnan(draft.piece.cardiac).sum() == 3200
    assert beats[["time", "quality", "flag"]].values.tolist() == [[t, 0, "gap"] for t in R[13:92]]
    assert first_pass(np.where(T < 15.1, BELT, np.nan))[0].survey
    assert first_pass(np.where(T < 14.9, BELT, np.nan), None)[0].piece.beats.empty
    slow, enough = (first_pass(BELT[::step], None, fs=80 / step)[0] for step in (5, 4))
    assert slow.piece.notes == ("dead ECG, slow belt",) and enough.survey.belt.fs == 20


@pytest.mark.parametrize(
    "method, inverted", [("double", False), ("double", True), ("scored", False)]
)
def test_a_papers_sizes_take_the_place_of_the_fits(fit, monkeypatch, method, inverted):
    cardiac, settings = (
        np.sin(2 * np.pi * np.arange(6000) / 25),
        StrokeVolumeSettings(method, inverted=inverted),
    )
    scores, flag = pd.DataFrame({"amplitude": [3.0]}), "low score" * (method == "scored")
    made = Extracted(cardiac, np.array([cardiac] * 2), np.array([True, False]), None, flag, scores)
    monkeypatch.setattr(
        one_window.PAPERS[method], "extract", lambda *a: vars(fit).update(got=a) or made
    )
    piece, scale = first_pass(settings=settings)[0].piece, fit.survey[0].scale
    stretch, beats = fit.got[0], piece.beats
    assert (len(stretch.x), stretch.ejection, stretch.lead, *fit.got[1:]) == (
        5999,
        1,
        10,
        settings,
        COMPUTE,
    )
    assert fit.measure == ("own", False, settings) and beats.uncertainty.isna().all()
    np.testing.assert_allclose(beats.stroke_volume[2:], 2 * scale, rtol=0.003)
    turned = np.abs((beats.time + 0.375 - (3 if inverted else 1) + 2) % 4 - 2) < 0.75
    expected = np.where(turned & (method == "double"), "breath turn", flag)
    assert beats.flag[1] == "no heartbeat" and beats.flag[6:-6].tolist() == expected[6:-6].tolist()
    assert [*piece.scores.iloc[0].items()] == [("time", 20), ("amplitude", 3 * scale)]
    np.testing.assert_allclose(piece.cardiac, scale * np.sin(8 * np.pi * T[1600:4800]), atol=0.01)
    np.testing.assert_allclose(piece.modes.imfs[0], scale * cardiac[1999:3999])
    assert piece.modes.chosen.sum(axis=1).tolist() == [2000, 0]
    made = replace(made, sizes=np.arange(79))
    np.testing.assert_allclose(
        first_pass(settings=settings)[0].piece.beats.stroke_volume[2:], scale * made.sizes[2:]
    )


@pytest.fixture
def call(monkeypatch):
    """`stroke_volume`, as far as what it asks of the windows."""

    def call(belt=BELT, fs=80, *args, **options):
        asked, none = [], Piece(pd.DataFrame(columns=COLUMNS, dtype=float), np.zeros(0))
        monkeypatch.setattr(whole_record, "measure_record", lambda *a: asked.extend(a) or none)
        monkeypatch.setattr(whole_record, "clearest", lambda records, _: len(records) - 1)
        return gpuemd.stroke_volume(belt, fs, *args, **options), *asked

    return call


def test_each_option_and_each_default_reaches_the_windows(call):
    out, record, settings, compute, start = call(BELT, 80, BELT)
    assert (settings, compute, start) == (StrokeVolumeSettings(), Compute(), 0)
    assert (out.unit, out.belt_index, out.fs, record.ecg.fs) == ("belt units", None, 80, 80)
    stated = StrokeVolumeSettings("double", 7, True, False, True, 5, 0.1, 9, 3, True)
    options = asdict(stated) | asdict(COMPUTE) | {"start": 100, "unit": "V"}
    out, record, *rest = call(
        np.array([T, BELT]), r_times=[99.9, *(100 + R), 180, 180.1], **options
    )
    assert rest == [stated, COMPUTE, 100] and record.r_times.tolist() == [*R, 80]
    assert (out.unit, out.belt_index, out.start, out.settings) == ("V s", 1, 100, stated)
    assert out.belt.tolist() == BELT.tolist() and not np.shares_memory(call()[0].belt, BELT)


@pytest.mark.parametrize(
    "good, bad, cause",
    [
        ({"fs": 20}, {"fs": 19.9}, "too slowly"),
        ({"fs": 8, "r_times": R}, {"fs": 7.9, "r_times": R}, "too slowly"),
        ({"fs": 8, "ecg": T.repeat(10), "ecg_fs": 80},
         {"fs": 8, "r_times": R, "method": "tcg"}, "slowly"),
        ({"belt": BELT[:1200]}, {"belt": BELT[:1199]}, "too short"),
        ({"ecg": T[:4000], "ecg_fs": 50}, {"ecg": T[:4000], "ecg_fs": 49.9}, "R peaks need"),
        ({"ecg": T[:6240]}, {"ecg": T[:6239]}, "ECG lasts"),
        ({"fs": 25, "ecg": T[:6273].repeat(2), "ecg_fs": 50},
         {"fs": 25, "ecg": T[:6271].repeat(2), "ecg_fs": 50}, "ECG lasts"),
        ({"r_times": np.arange(10) / 4}, {"r_times": np.arange(9) / 4}, "in seconds"),
        ({"r_times": np.arange(10) * 3}, {"r_times": np.arange(10) * 3.1}, "in seconds"),
        ({"r_times": np.arange(10) * 0.21}, {"r_times": np.arange(10) * 0.19}, "in seconds"),
        ({"r_times": R}, {"r_times": [0.25, *R]}, "increasing"),
        ({"r_times": R}, {"r_times": [*R, np.nan]}, "finite"),
        ({"belt": [T, T], "piezo": True},
         {"belt": [T, T], "piezo": True, "calibration": gpuemd.calibrate(ratio=2)}, "piezo"),
    ],
)  # fmt: skip
def test_the_limits_of_the_input(call, good, bad, cause):
    assert call(**good)[0].verdict == "none"
    with pytest.raises(ValueError, match=cause):
        call(**bad)
