"""A response to events against its formulas, with weights that differ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuemd
from gpuemd.cardio.stats import epochs, response
from gpuemd.cardio.stats.weighting import weighted_beats

RNG = np.random.default_rng(1)
LENGTHS = RNG.uniform(0.6, 0.9, 90)
BEATS = pd.DataFrame({"time": LENGTHS.cumsum() - LENGTHS, "duration": LENGTHS})
BEATS = BEATS.assign(
    stroke_volume=RNG.normal(70, 6, 90) * np.where(BEATS.time < 31, 1, 1.5),
    fit_error=RNG.uniform(2, 9, 90),
    posture=1 * (BEATS.time >= 31),
)
EDGES = np.array([-6, -3, 0, 3, 6])
pytestmark = pytest.mark.filterwarnings("error")


def course(beats, events):
    """Each step over the stretch before, pooled as Mantel and Haenszel do, and its error."""
    rows = []
    for start in EDGES[:-1]:
        top, base = np.zeros((2, len(beats)))
        for event in events:
            w = beats.weight * (beats.posture == beats.posture[beats.time >= event].iloc[0])
            own, before = (
                w * beats.time.between(event + a, event + b, "left")
                for a, b in ((start, start + 3), (-6, 0))
            )
            top += own * before.sum() / (own.sum() + before.sum())
            base += before * own.sum() / (own.sum() + before.sum())
        ratio = top @ beats["size"] / (level := base @ beats["size"])
        rows.append((ratio, np.linalg.norm((top - ratio * base) * beats.error) / level))
    return np.transpose(rows)


def relative(beats):
    total, weight = (
        v.groupby(beats.posture).transform("sum")
        for v in (beats["size"] * beats.weight, beats.weight)
    )
    level = total / weight
    size, error = beats["size"] / level, beats.error / level
    return beats.assign(size=size, error=error, weight=beats.weight * level**2)


def test_events_apart_give_pooled_ratios_with_the_larger_of_two_errors():
    events = np.array([7, 20, 33.5, 46, 59])
    sizes = relative(weighted_beats(BEATS))
    lengths = relative(BEATS.assign(size=LENGTHS, weight=1, error=0))

    def all_three(events):
        size, length = (course(beats, events)[0] for beats in (sizes, lengths))
        return np.array([size, 1 / length, size / length])

    mean = all_three(events)
    jackknife = 2 * np.std([all_three(np.delete(events, k)) for k in range(5)], axis=0)
    error = np.maximum(jackknife, course(sizes, events)[1] * mean / mean[0] * [[1], [0], [1]])
    assert 0 < (error > jackknife).sum() < 8
    counts = np.array([4, 5, 5, 5])  # a turn comes just before the third event
    reach = stats.t.ppf(0.975, counts - 1) * error
    expected = 100 * np.stack([mean - 1, error, mean - 1 - reach, mean - 1 + reach], axis=1)
    table = gpuemd.event_response(BEATS, events[::-1], 5, 6, step=3)
    np.testing.assert_allclose(
        table[[*response.RESPONSE]].T, [EDGES[:-1] + 1.5, *expected.reshape(12, 4), counts]
    )
    one, two = (gpuemd.event_response(BEATS, events[:n], 5, 6, step=3) for n in (1, 2))
    assert one.filter(regex="uncert|low|high").isna().all(axis=None)
    assert one.note[0].startswith(response.NOTES["one event"])
    assert (two.change_high - two.change_percent).tolist() == pytest.approx(
        stats.t.ppf(0.975, 1) * two.change_uncertainty
    )


def test_a_neighbours_response_is_found_by_least_squares_and_taken_out():
    events = np.array([7, 10.7, 19.2, 23.4, 45, 47, 55.5])
    beats = relative(weighted_beats(table := BEATS.assign(posture=0)))
    lag = beats.time.to_numpy()[:, None] - events
    steps = np.stack([(lag >= a) & (lag < a + 3) for a in EDGES[:-1]], axis=2)
    design = np.c_[steps[..., 2:].sum(axis=1), beats.time < 35, beats.time > 35]
    root = np.sqrt(beats.weight.to_numpy()) * steps.any(axis=(1, 2))
    effects = np.linalg.lstsq(design * root[:, None], beats["size"] * root)[0][:2]
    top, base = np.zeros((2, 4))
    for own in steps.swapaxes(0, 1):
        alone = beats["size"] - (design[:, :2] - own[:, 2:]) @ effects
        n, total = beats.weight @ own, (beats.weight * alone) @ own
        top += total * n[:2].sum() / (n + n[:2].sum())
        base += total[:2].sum() * n / (n + n[:2].sum())
    got = gpuemd.event_response(table, events, 6, 6, step=3)
    np.testing.assert_allclose(got.change_percent, 100 * (top / base - 1))


def test_steps_cover_both_sides_and_have_limits(monkeypatch):
    assert response.response_steps(2.1, 2.2, 0.7) == pytest.approx(0.7 * np.arange(-3, 5))
    assert len(response.response_steps(400, 600)) == 501
    assert gpuemd.event_response(BEATS, 12).time.tolist() == [*range(-9, 30, 2)]
    with pytest.raises(ValueError, match="501 steps"):
        response.response_steps(400, 601)
    with pytest.warns(UserWarning, match="2 of 3 events"):
        gpuemd.event_response(BEATS, [0, 12, BEATS.time.max()])
    for most, step in ((50, 20), (150, 0.5)):  # too many beats, and then too many steps
        monkeypatch.setattr(response, "MOST_PAIRS", most)
        with pytest.raises(ValueError, match="overlap too much"):
            gpuemd.event_response(BEATS, [12, 14], step=step)


def test_events_that_agree_exactly_have_the_fits_error():
    k = np.arange(64)
    lengths = np.tile([0.5] * 4 + [1] * 4 + [0.75] * 8, 4)
    table = pd.DataFrame({"time": lengths.cumsum() - lengths, "duration": lengths})
    table = table.assign(stroke_volume=70 + 2.0 * (k % 16), fit_error=3.0 + k % 4)
    events = 6 + 12 * np.arange(4)
    got = gpuemd.event_response(table, events, 6, 6, step=3)
    ratio, error = course(weighted_beats(table).assign(posture=0), events)
    rate = 1 + got.heart_rate_change_percent / 100
    np.testing.assert_allclose(rate, 0.75 / np.array([0.6, 1, 0.75, 0.75]))
    columns = ["change_percent", "change_uncertainty", "cardiac_output_change_uncertainty"]
    np.testing.assert_allclose(got[columns].T / 100, [ratio - 1, error, error * rate])


def test_many_events_are_left_out_in_blocks(monkeypatch):
    monkeypatch.setattr(epochs, "MOST_BLOCKS", 2)
    events, table = np.array([7, 20, 33.5, 46]), BEATS.assign(posture=0, fit_error=0.1)
    got = gpuemd.event_response(table, events, 6, 6, step=3)
    halves = [course(weighted_beats(table), half)[0] for half in (events[:2], events[2:])]
    reach = 100 * stats.t.ppf(0.975, 1) * np.std(halves, axis=0)
    np.testing.assert_allclose(got.change_high - got.change_percent, reach)


@pytest.mark.parametrize("sure, reach", [(6.9, 2), (7.1, 1)])
def test_a_response_is_cut_where_parting_it_costs_eight_times_the_variance(sure, reach):
    # Beat 1 is in the first step, beats 2 and 3 in the second, and only beat 0 gives the level.
    weight, steps = np.array([1, 1e-9, sure / 2, sure / 2]), np.array([0, 1, 2, 2, 0])
    same = np.zeros(4, int)
    found = epochs.Epochs(
        same, same, weight, same, same, same, 0 * steps, np.r_[:4, 2], steps, 1, 1, 2
    )
    assert epochs.separable_steps(found) == reach


def test_a_step_that_is_too_faint_gives_no_number_and_no_limit_is_below_minus_100():
    time = 0.75 * np.arange(80)
    error = np.select([time % 15 < 9, time % 15 < 12], [3, 120], 160)
    table = pd.DataFrame({"time": time, "stroke_volume": 70.0, "fit_error": error})
    got = gpuemd.event_response(table, [6, 21, 36, 51], 6, 9, step=3)
    assert got.change_percent.isna().tolist() == [False] * 4 + [True]
    assert got.note[4].startswith(response.NOTES["too faint"]) and got.change_low[3] == -100
    assert np.isnan(got.cardiac_output_change_high[4]) and got.heart_rate_change_high.notna().all()
