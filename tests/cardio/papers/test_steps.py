"""Each step of each paper, on modes that are given, so that the step decides the result."""

from types import SimpleNamespace

import numpy as np
import pytest

from gpuemd.cardio.papers import common, double, fixed, scored, tcg
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings

T = np.arange(4000) / 100
RATE, INNER = 1.25, slice(500, -500)
TIMES = np.arange(0.4, 39.5, 1 / RATE)
HOW = {"seed": 5, "backend": "cpu", "threads": 1}


def wave(hz, height=1.0):
    return height * np.sin(2 * np.pi * hz * T)


def extract(method, x=T, times=TIMES, ejection=-1, lead=0.0, **options):
    name = method.__name__.rpartition(".")[2]
    stretch = common.TimedBelt(x, times, ejection, lead)
    return method.extract(stretch, StrokeVolumeSettings(name, seed=5, **options), Compute("cpu", 1))


@pytest.fixture
def give(monkeypatch):
    """Puts modes in place of an ensemble's, and keeps what the ensemble was asked for."""

    def give(rows):
        asked = SimpleNamespace(imfs=np.array([rows.get(k, 0 * T) for k in range(1, 11)]))

        def eemd(x, members, noise, sifts, modes, **options):
            assert options == HOW and len(x) == len(T)
            asked.call = members, noise, sifts, modes
            return asked

        def ceemd(batch, members, noise, modes, **options):
            assert options == HOW
            asked.call, asked.batch = (members, noise, modes), batch
            return SimpleNamespace(imfs=np.split(asked.imfs, len(batch), axis=1))

        monkeypatch.setattr(double, "eemd", eemd)
        monkeypatch.setattr(common, "ceemd", ceemd)
        return asked

    return give


@pytest.mark.parametrize("paper_modes", [False, True])
def test_the_second_decomposition_takes_the_breath_out_of_a_mixed_mode(give, paper_modes):
    heart = {2: wave(6 * RATE, 0.3), 3: wave(3 * RATE, 0.5), 4: wave(RATE, 0.6)}
    mixed = wave(RATE, 0.4) + wave(0.3, 0.9)
    asked = give(heart | {1: wave(27, 0.4), 5: mixed, 6: wave(0.23, 9), 7: wave(0.1, 3)})
    made = extract(double, paper_modes=paper_modes)
    assert asked.call == (10_000, 1.6, 10, 10)
    assert (1 + np.flatnonzero(made.chosen)).tolist() == [2, 3, 4, 5]
    expected = sum(heart.values()) + wave(RATE, 0.4)
    np.testing.assert_allclose(made.cardiac[INNER], expected[INNER], atol=0.02)


def test_the_papers_modes_2_and_3_are_kept_whole_and_4_and_5_are_sifted(give):
    slow = {k: wave(0.1 + k / 50, 0.3) for k in range(1, 11)}
    give(slow | {4: slow[4] + wave(RATE), 5: slow[5] + wave(RATE), 6: wave(2 * RATE)})
    expected = slow[2] + slow[3] + wave(RATE, 2)
    made = extract(double, paper_modes=True)
    np.testing.assert_allclose(made.cardiac[INNER], expected[INNER], atol=0.02)


def test_the_second_decomposition_keeps_its_first_modes_down_to_06_of_the_heart_rate(
    give, monkeypatch
):
    asked, parts = give({4: wave(3), 5: wave(2)}), np.array([wave(hz) for hz in (3, 0.76, 0.74, 2)])
    monkeypatch.setattr(
        double,
        "emd",
        lambda *a, **k: vars(asked).update(emd=(*a, k)) or SimpleNamespace(imfs=parts),
    )
    times = np.cumsum([0.5, 0.6, 0.7, 0.8, 1.4] * 8)[4:10]  # a quarter are longer than 0.8 s
    made = extract(double, times=times, paper_modes=True)
    np.testing.assert_allclose(made.cardiac, parts[0] + parts[1])
    how = {"stop": "rilling", "backend": "cpu", "threads": 1}
    np.testing.assert_equal(asked.emd, (wave(3) + wave(2), 2000, how))
    assert made.imfs is asked.imfs


def beating(share):
    return wave(share * RATE) + wave(0.7 * share * RATE, 0.7)


@pytest.mark.parametrize(
    "later, roles",
    [
        ([wave(1.5 * RATE), wave(RATE), wave(0.3)], "kk-"),
        ([wave(1.9 * RATE), beating(1.2), wave(0.3)], "mm-"),
        ([wave(2.1 * RATE), beating(1.2), wave(0.3)], "km-"),
        ([wave(1.9 * RATE), wave(1.5 * RATE), beating(1)], "kmm"),
        ([beating(1.9), wave(1.5 * RATE), wave(RATE)], "mmm"),
        ([beating(2.4), wave(1.5 * RATE), wave(RATE)], "kkk"),
        ([wave(RATE), wave(0.62 * RATE), wave(0.58 * RATE)], "kk-"),
        # One slower mode joins if it has a twentieth of the most that repeats with the beats.
        ([wave(RATE), wave(0.3, 1.5) + wave(RATE, 0.26), wave(0.2, 2) + wave(RATE, 0.5)], "mm-"),
        ([wave(RATE), wave(0.3, 0.6) + wave(RATE, 0.23), wave(0.1)], "k--"),
        ([wave(RATE), wave(0.1, 1.5) + wave(RATE, 0.2), wave(0.1)], "k--"),
    ],
)
def test_each_mode_is_kept_mixed_or_left_out(later, roles):
    imfs = np.array([wave(12.2), wave(9 * RATE), *later, wave(0.05)])
    kept, mixed = double.sort_modes(imfs, TIMES, RATE)
    assert "".join(np.array([*"-km"])[kept + 2 * mixed]) == f"-k{roles}-"


def test_teager_kaiser_energy_of_two_tones():
    # It is a steady part and a wave at each of their sum and difference (Kaiser 1990).
    a, b, height = 0.5, 0.2, 0.7
    n = np.arange(200_000)
    steady = np.sin(a) ** 2 + height**2 * np.sin(b) ** 2
    beats = height * np.hypot(1 - np.cos(a + b), 1 - np.cos(a - b)) / np.sqrt(2)
    assert double.scale_mixing(np.sin(a * n) + height * np.sin(b * n)) == pytest.approx(
        beats / steady, rel=1e-3
    )


def test_beats_within_an_interval_of_a_turn():
    near = double.near_breath_peak(0.8 * np.arange(7), np.array([2.1]))
    assert near.tolist() == [False, False, True, True, False, False]
    assert not double.near_breath_peak(TIMES, np.empty(0)).any()


def test_fixed_filters_at_10_hz_and_sums_modes_3_to_6(give):
    asked = give({k: wave(k, 2**k) for k in range(1, 11)})
    made = extract(fixed, wave(8.8) + wave(11.2) + T)
    assert asked.call == (200, 1.6, 10)
    np.testing.assert_allclose(asked.batch[0, :500], (wave(8.8) + T)[:500], atol=0.01)
    np.testing.assert_allclose(asked.batch[0, INNER], (wave(8.8) + T)[INNER], atol=0.01)
    np.testing.assert_allclose(made.cardiac, asked.imfs[2:6].sum(axis=0))
    assert np.flatnonzero(made.chosen).tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize(
    "method, lead, starts",
    [
        (fixed, 0, [0, 60, 70]),
        (fixed, 7, [0, 7, 67, 70]),
        (scored, 47, [0, 7, 27, 47, 67, 87, 107, 110]),
    ],
)
def test_sequences_lie_back_to_back_from_the_lead(monkeypatch, method, lead, starts):
    x, seen = np.arange(13_000) / 100, []

    def ceemd(batch, *_, **__):
        seen.extend(batch[:, 0])
        return SimpleNamespace(imfs=batch[:, None] * np.ones((10, 1)))

    monkeypatch.setattr(common, "ceemd", ceemd)
    made = extract(method, x, lead=lead)
    assert seen == pytest.approx(starts)
    np.testing.assert_allclose(made.imfs[0], x, atol=1e-9)


def stroke(delay=0.05, falling=0.15, period=1 / RATE):
    return np.interp((T - 0.4) % period, [0, delay, delay + falling, period], [1, 1, 0, 1])


@pytest.mark.parametrize("ejection", [-1, 1])
def test_scored_takes_the_largest_run_with_an_ejection(give, ejection):
    beat = -ejection * stroke()
    rows = {k: share * beat for k, share in {2: 0.1, 3: 0.2, 4: 0.3, 5: 0.4, 6: 0.5}.items()}
    asked = give(rows | {1: wave(23, 3)} | {k: wave(0.23, 40) for k in range(7, 11)})
    made, papers = (extract(scored, ejection=ejection, paper_modes=p) for p in (False, True))
    assert asked.call == (100, pytest.approx(5 / 3), 10) and asked.batch.shape == (2, 2000)
    assert made.scores[made.scores.chosen].iloc[0].tolist() == [2, 6, 1, pytest.approx(1.5), True]
    np.testing.assert_allclose([made.cardiac, papers.cardiac], [1.5 * beat, 0.9 * beat], atol=1e-9)
    assert made.flag == papers.flag == ""
    runs = [[first, last] for first in range(1, 11) for last in range(first, 11)]
    assert made.scores[["first_mode", "last_mode"]].values.tolist() == runs


@pytest.mark.parametrize("beats, flag", [(36, ""), (35, "low score")])
def test_a_run_passes_at_three_quarters_of_the_beats(give, beats, flag):
    give({4: np.where(TIMES[beats] > T, stroke(), 1)})
    made = extract(scored)
    assert made.flag == flag and made.chosen[3]
    assert extract(scored, paper_modes=True).flag == ""


@pytest.mark.parametrize(
    "delay, falling, period, score",
    [(0.05, 0.02, 0.8, 0), (0.05, 0.06, 0.8, 1), (0.05, 0.19, 0.8, 1), (0.05, 0.24, 0.8, 0),
     (0.37, 0.1, 1.2, 1), (0.44, 0.1, 1.2, 0), (0.26, 0.1, 0.6, 1), (0.33, 0.1, 0.6, 0)],
)  # fmt: skip
def test_an_ejection_lasts_50_to_200_ms_and_starts_early(delay, falling, period, score):
    times = np.arange(0.4, 39, period)
    assert scored.ejection_rate(stroke(delay, falling, period), times) == score


@pytest.mark.parametrize("rate", [0.8, 2.0])
def test_tcg_passes_from_seven_tenths_of_the_heart_rate_to_10_hz(rate):
    times = np.arange(0.4, 39.5, 1 / rate)
    for hz, gain in ((0.4 * rate, 0), (0.7 * rate, 0.5), (rate, 1), (9, 1), (10, 0.5), (11, 0)):
        made = extract(tcg, wave(hz), times)
        np.testing.assert_allclose(made.cardiac[INNER], wave(hz, gain)[INNER], atol=0.02)


def test_a_line_that_never_falls_has_no_ejection():
    assert scored.ejection_rate(T, TIMES) == 0 < scored.ejection_rate(1e-3 * stroke(), TIMES)


@pytest.mark.parametrize("interval, taken", [(0.1, 0.2), (0.8, 0.8), (3.5, 3)])
def test_tcgs_filter_is_seven_beats_long(interval, taken):
    made = extract(tcg, 1.0 * (T == 20), np.arange(0.4, 39, interval))
    assert np.ptp(np.flatnonzero(np.abs(made.cardiac) > 1e-12)) == round(700 * taken)
    assert made.imfs.shape == (0, 4000) and made.imfs[made.chosen].size == 0


def test_tcg_averages_nine_beats():
    taller = 1 + 0.9 * ((TIMES[20] <= T) & (TIMES[21] > T))
    sizes = extract(tcg, wave(5 * RATE, 1.5) * taller).sizes
    expected = 3 + 0.3 * (np.abs(np.arange(10, 31) - 20) <= 4)
    np.testing.assert_allclose(sizes[10:31], expected, atol=0.08)


@pytest.mark.parametrize("samples, score", [(4, 0), (5, 1), (20, 1), (21, 0)])
def test_an_ejections_length_is_counted_in_whole_samples(monkeypatch, samples, score):
    slope = np.where((np.arange(4000) - 45) % 80 < samples, -1, -1e-3)
    monkeypatch.setattr(scored.signal, "savgol_filter", lambda *_, **__: slope)
    assert scored.ejection_rate(T, TIMES) == score
