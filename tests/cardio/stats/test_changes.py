"""Comparisons and responses, on tables whose truth and noise are drawn here."""

import numpy as np
import pandas as pd
import pytest

import gpuemd

INTERVAL = 0.8
TIME = INTERVAL * np.arange(900)


def beats(true, error, seed=0, **columns):
    size = 70 * (true + error * np.random.default_rng(seed).standard_normal(len(TIME)))
    known = {"time": TIME, "duration": INTERVAL, "stroke_volume": size, "fit_error": 70 * error}
    return pd.DataFrame(known | {"scale_error": 0.0, "flag": "weak signal"} | columns)


def alternating(seconds):
    start = np.arange(0, 720, seconds)
    names = np.resize(["rest", "tilt"], len(start))
    marks = pd.DataFrame({"condition": names, "start": start, "stop": start + seconds})
    return marks, (TIME // seconds).astype(int)


def tilts(tables, marks, **options):
    return pd.DataFrame([gpuemd.by_condition(t, marks, **options).iloc[1] for t in tables])


def held(rows, true):
    return np.mean((rows.change_low < true) & (true < rows.change_high))


@pytest.mark.parametrize("wander", [0, 0.1])
def test_one_comparison_holds_with_and_without_wander(wander):
    marks, bout = alternating(360)
    levels = 1 + np.random.default_rng(0).normal(0, wander, (40, 12))
    true = levels[:, alternating(60)[1]] * np.where(bout, 0.7, 1)
    rows = tilts([beats(own, 0.3, k) for k, own in enumerate(true)], marks)
    assert held(rows, -30) >= 0.9 and rows.allows_drift.all()
    assert rows.change_uncertainty.median() == pytest.approx(rows.change_percent.std(), rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0, 0.12])
def test_repeats_give_intervals_that_hold_with_and_without_drift(drift):
    marks, bout = alternating(60)
    levels = 1 + np.random.default_rng(0).normal(0, drift, (60, 12))
    tables = [beats(own[bout] * (1 - 0.3 * (bout % 2)), 0.3, k) for k, own in enumerate(levels)]
    rows = tilts(tables, marks)
    assert rows.change_percent.mean() == pytest.approx(-30, abs=1.5) and rows.allows_drift.all()
    assert held(rows, -30) >= 0.9
    assert rows.change_uncertainty.mean() == pytest.approx(rows.change_percent.std(), rel=0.25)
    assert gpuemd.compare_conditions(beats(1 - 0.3 * (bout % 2), 0.5), marks).p[0] == 2 / 2**6


def test_epochs_that_touch_are_no_repeats():
    marks = alternating(30)[0].assign(condition=np.repeat(["rest", "tilt"], 12))
    assert "from how parts of these times differ" in tilts([beats(1, 0.3)], marks).note.iloc[0]


def test_every_mean_rests_on_unpooled_sizes():
    marks, bout = alternating(360)
    table = beats(1, 1e-3, flag="", unpooled=np.where(bout, 49.0, 70), breath_phase=bout / 2)
    for flagged in (False, True):
        assert tilts([table], marks, flagged=flagged).change_percent.iloc[0] == pytest.approx(-30)
    assert gpuemd.average(table, seconds=360).stroke_volume.tolist() == pytest.approx([70, 49])
    assert gpuemd.by_breath_phase(table, 2).stroke_volume.tolist() == pytest.approx([70, 49])


def test_conditions_are_compared_within_spells():
    """Most of the tilts come after a turn that doubles the gain."""
    posture, tilt = TIME >= 360, (TIME >= 300) & (TIME < 660)
    marks = pd.DataFrame(
        {"condition": ["rest", "tilt", "rest"], "start": [0, 300, 660], "stop": [300, 660, 720]}
    )
    table = beats((1 + posture) * (1 - 0.3 * tilt), 0.02, posture=posture)
    (row,) = tilts([table], marks).itertuples()
    assert row.change_percent == pytest.approx(-30, abs=0.5) and row.change_uncertainty < 0.4
    assert not row.across_turn


def test_a_mark_that_just_misses_its_turn_still_crosses_it():
    marks, bout = alternating(360)
    table = beats(np.where(bout, 0.7, 1), 1e-4, posture=TIME >= 362)
    (row,) = tilts([table], marks).itertuples()
    bounds = 70 * np.exp([-1.96 * 0.3, 1.96 * 0.3]) - 100
    assert row.across_turn and (row.change_low, row.change_high) == pytest.approx(bounds, abs=0.5)
    assert tilts([table], marks, gain_held=True).change_uncertainty.iloc[0] < 0.01


def test_a_rank_test_leaves_out_repeats_that_a_turn_parts():
    marks, bout = alternating(60)
    table = beats(1 - 0.3 * (bout % 2), 0.05, posture=bout >= 3)
    with pytest.warns(UserWarning, match="in 1 repeats"):
        assert gpuemd.compare_conditions(table, marks).pairs[0] == 5
    assert gpuemd.compare_conditions(table, marks, gain_held=True).pairs[0] == 6


def test_a_change_across_two_shapes_carries_both_scales_errors():
    table = beats(1, 1e-6, scale_error=0.03 * 70, segment=TIME >= 360)
    change = gpuemd.change_from_baseline(table, (0, 50), [(50, 100), (400, 500)])
    np.testing.assert_allclose(change.change_uncertainty, [0, 3 * 2**0.5], atol=0.01)


def dips(events, depths=0.25):
    since = TIME[:, None] - events
    return 1 - (depths * ((since >= 2) & (since < 14))).sum(axis=1)


@pytest.mark.filterwarnings("ignore:The events come too closely")
@pytest.mark.parametrize("gaps", [(45, 60), (6, 30), (22, 22), (30, 30)])
def test_a_response_is_whole_however_close_the_events(gaps):
    events = np.cumsum(np.random.default_rng(1).uniform(*gaps, 60)) + 0.1
    events = events[events < 690]
    response = gpuemd.event_response(beats(dips(events), 1e-4), events)
    assert response.time.tolist() == list(range(-9, 30, 2)) and response.events.max() == len(events)
    np.testing.assert_allclose(
        response.change_percent, -25 * response.time.between(2, 14), atol=0.1
    )


def test_even_events_say_how_long_a_response_can_be():
    events = np.arange(20, 690, 22)
    with pytest.warns(UserWarning, match="over after 22 s"):
        gpuemd.event_response(beats(1, 0.1), events)


def test_heart_rate_and_cardiac_output_respond_too():
    events = np.arange(20.1, 690, 50)
    table = beats(dips(events), 1e-6, duration=INTERVAL * dips(events, 0.2))
    row = gpuemd.event_response(table, events).set_index("time").loc[7]
    assert row.heart_rate_change_percent == pytest.approx(25, abs=0.01)
    assert row.cardiac_output_change_percent == pytest.approx(100 * (0.75 * 1.25 - 1), abs=0.01)


def test_a_responses_error_is_that_of_its_events():
    events = np.arange(20.1, 690, 48)  # a whole number of beats, so that each counts alike
    depths = np.random.default_rng(0).normal(0.25, 0.1, len(events))
    response = gpuemd.event_response(beats(dips(events, depths), 1e-6), events)
    row = response.set_index("time").loc[7]
    assert row.change_percent == pytest.approx(-100 * depths.mean(), 0.01)
    assert row.change_uncertainty == pytest.approx(100 * pd.Series(depths).sem(), 0.01)
    assert row.change_high - row.change_percent == pytest.approx(
        2.160 * row.change_uncertainty, 1e-3
    )
    assert gpuemd.event_response(beats(1, 0.1), [300]).change_uncertainty.isna().all()
    assert gpuemd.plot_response(response).lines[2].get_ydata()[8] == row.change_percent


def test_a_responses_intervals_hold_through_noise_drift_and_turns():
    hits = []
    for seed in range(12):
        events = np.cumsum(np.random.default_rng(seed).uniform(15, 45, 30))
        events, posture = events[events < 690], TIME // 250
        true = dips(events) * (1 + 0.1 * np.sin(TIME / 70 + seed)) * 1.4**posture
        r = gpuemd.event_response(beats(true, 0.3, seed, posture=posture), events)
        hits += list((-25 * r.time.between(2, 14)).between(r.change_low, r.change_high))
    assert 0.92 < np.mean(hits) < 0.995


@pytest.mark.parametrize(
    "times, options, named",
    [
        ([], {}, "at least one event"),
        ([30, np.nan], {}, "missing"),
        ([30_000, 60_000], {}, "in seconds"),
        ([30], {"before": 0}, "before"),
        ([30], {"after": 30_000}, "steps"),
    ],
)
def test_bad_events_are_refused(times, options, named):
    with pytest.raises(ValueError, match=named):
        gpuemd.event_response(beats(1, 0.1), times, **options)


def test_events_beyond_the_record_are_named():
    with pytest.warns(UserWarning, match="1 of 3 events"):
        assert gpuemd.event_response(beats(1, 0.1), [50, 200, 9000]).events.max() == 2
