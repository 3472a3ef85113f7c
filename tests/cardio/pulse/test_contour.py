import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gpuemd
from gpuemd.cardio.pulse.contour import _condition_phase
from gpuemd.cardio.pulse.landmarks import find_onsets, find_peaks_and_notches


def pressure(fs, sizes):
    """Pulses of 0.8 s: half a sine for 0.3 s, then a notch and a smaller wave."""
    t = np.arange(round(0.8 * len(sizes) * fs)) / fs
    u = t % 0.8
    shape = np.sin(np.pi * u / 0.3) * (u < 0.3) + 0.2 * np.sin(np.pi * (u - 0.3) / 0.3) * (
        abs(u - 0.45) < 0.15
    )
    ripple = 0.05 * np.sin(1.3 * t)  # a floor that is quite flat would be clipping
    return 80 + 40 * shape * sizes[(t / 0.8 + 1e-9).astype(int)] + ripple


def test_both_estimators_and_the_landmarks_match_their_formulas():
    beats = gpuemd.pulse_contour(pressure(500, np.ones(20)), 500).beats
    area = 40 * 0.3 / np.pi * (1 - np.cos(np.pi * np.sqrt(0.8)))
    np.testing.assert_allclose(
        beats.stroke_volume_map, 80 * 0.8 + 1.2 * 40 * 0.6 / np.pi, rtol=0.005
    )
    np.testing.assert_allclose(beats.stroke_volume_area, area, rtol=0.02)
    slow = gpuemd.pulse_contour(pressure(500, np.ones(9)), 250).beats
    area = 40 * 0.6 / np.pi * (1 - np.cos(np.pi * np.sqrt(1.6) / 2))
    np.testing.assert_allclose(slow.stroke_volume_area, area, rtol=0.02)
    np.testing.assert_allclose((beats.time + 0.4) % 0.8, 0.4, atol=0.015)
    np.testing.assert_allclose(
        beats[["peak_time", "notch_time"]] % 0.8, [[0.15, 0.3]] * len(beats), atol=0.015
    )


def test_a_wrapped_inverted_phase_at_20_hz_follows_the_pulse():
    sizes = 1 + 0.25 * np.sin(np.arange(75) / 3)
    t = np.arange(1200) / 20
    pulse = np.interp(t % 0.8, [0, 0.15, 0.8], [0, 1, 0]) * sizes[(t / 0.8 + 1e-9).astype(int)]
    phase = (170 - pulse + 3 * np.sin(1.5 * t) + 0.3 * t + 180) % 360 - 180
    truth = pd.DataFrame({"time": 0.8 * np.arange(75), "stroke_volume": 70 * sizes})
    out = gpuemd.pulse_contour(phase, 20, kind="rf", blood_pressure=(120, 80), reference=truth)
    pairs = gpuemd.match_beats(out, truth)
    assert len(pairs) > 68 and np.corrcoef(pairs.test, pairs.reference)[0, 1] > 0.95
    assert pairs.test.mean() == pytest.approx(pairs.reference.mean()) and "15 Hz" in out.notes[0]
    assert out.beats.systolic.median() == pytest.approx(120, abs=1)


def test_noise_and_flat_lines_give_no_stroke_volume():
    noise = np.random.default_rng(0).standard_normal(6000)
    assert all(
        (gpuemd.pulse_contour(x, 100).beats.flag != "").all() for x in (noise, noise.cumsum())
    )
    with pytest.raises(ValueError, match="No pulses"):
        gpuemd.pulse_contour(np.ones(2000), 100)


@pytest.mark.parametrize("file, count", [("pressure/mixedsignals", 390), ("belts/03700181", 1225)])
def test_real_arterial_pressure(data, file, count):
    abp = gpuemd.read(data / file)["ABP"]
    beats = gpuemd.pulse_contour(abp.values, abp.fs).beats
    assert len(beats) == pytest.approx(count, rel=0.03) and (beats.flag == "").mean() > 0.9
    if count == 390:
        assert (beats.systolic.median(), beats.diastolic.median()) == pytest.approx(
            (158, 84), abs=7
        )


SIZES = 1 + 0.25 * np.sin(np.arange(50) / 3)
PULSE = np.interp(np.arange(800) / 20 % 0.8, [0, 0.1, 0.8], [0, 1, 0]) * np.repeat(SIZES, 16)


@pytest.mark.parametrize(
    "phase, unit, guess",
    [
        (9 * PULSE - 5, "mmHg", None),
        (9 * PULSE - 5, "degrees", None),
        (9 * PULSE + 20, "", None),
        (6.1 * PULSE / PULSE.max() - 3.1, "", None),  # as wide as a turn, but no leap across it
        (5 * PULSE / PULSE.max(), "", None),
        (2.6 * PULSE + 1, "", None),
        (9 * PULSE, "rad", None),  # unwrapped already
        ((9 * PULSE + 175 + 180) % 360 - 180, "°", None),
        ((9 * PULSE + 355) % 360, "", "deg"),
        ((PULSE + 2.6 + np.pi) % (2 * np.pi) - np.pi, "", "rad"),
        ((4 * PULSE + 5) % (2 * np.pi), "Rad", None),
    ],
)
def test_a_phase_is_unwrapped_only_where_it_wraps(phase, unit, guess):
    out, plain = (
        gpuemd.pulse_contour(x, 20, kind="rf", blood_pressure=(120, 80), unit=unit)
        for x in (phase, 400 * PULSE)
    )
    np.testing.assert_allclose(out.pressure, plain.pressure, atol=1e-6)
    assert [note.split()[5] for note in out.notes[2:]] == [f"{guess}."] * bool(guess)


@pytest.mark.parametrize("estimator", ["area", "map"])
def test_a_pulses_columns_and_the_chosen_estimator(estimator):
    out = gpuemd.pulse_contour(
        pressure(500, np.ones(20)), 500, estimator=estimator, unit="kPa", start=7.3
    )
    beats, mean = out.beats, 80 + 1.2 * 40 * 0.6 / np.pi / 0.8
    assert beats.stroke_volume.tolist() == beats[f"stroke_volume_{estimator}"].tolist()
    columns = ["duration", "heart_rate", "systolic", "diastolic", "mean_pressure"]
    np.testing.assert_allclose(beats[columns].median(), [0.8, 75, 120, 80, mean], rtol=0.005)
    times = beats[["time", "peak_time", "notch_time"]].iloc[0]
    np.testing.assert_allclose(times, np.array([0, 0.15, 0.3]) + 8.1, atol=0.015)
    assert (out.unit, out.fs, set(beats.flag)) == ("kPa s", 500, {""})


def test_a_pulse_is_scaled_to_the_cuff_and_then_to_the_reference():
    x = pressure(250, 1 + 0.1 * (np.arange(21) % 3 - 1))
    x[1240:1350] = np.nan
    out = gpuemd.pulse_contour(x, 250, blood_pressure=(135, 70), reference=63)
    trusted = out.beats[out.beats.flag == ""]
    assert (trusted.systolic.median(), trusted.diastolic.median()) == pytest.approx(
        (135, 70), abs=0.5
    )
    assert trusted.systolic.max() == pytest.approx(70 + 1.1 * 65, abs=1)
    assert trusted[["stroke_volume_area", "stroke_volume_map"]].mean().tolist() == pytest.approx(
        [63, 63]
    )
    lost = out.beats[out.beats.stroke_volume.isna()]
    assert set(lost.flag) == {"gap"} and lost.time.between(3.9, 5.5).all()


@pytest.mark.parametrize("fs, width, notes", [(200, 10, 0), (40, 6, 1), (31, 5, 2)])
def test_a_phase_passes_from_08_to_15_hz_and_is_averaged(fs, width, notes):
    t = np.arange(30 * fs) / fs
    for hz, gain in ((0.8, 0.5), (3, 1), (15, 0.5 if fs > 31.25 else 1)):
        x, said = _condition_phase(np.sin(2 * np.pi * hz * t) + 9 * t, fs, "deg")
        gain *= abs(np.sinc(hz * width / fs) / np.sinc(hz / fs))
        assert x[10 * fs : 20 * fs].std() * 2**0.5 == pytest.approx(gain, rel=0.01)
    assert len(said) == notes


def test_each_kind_of_spoiled_pulse_has_its_flag():
    parts = [pressure(250, np.ones(20))[:200] + 0.01 * np.sin(k) for k in range(60)]
    parts[5], parts[10] = parts[5][:140], np.minimum(parts[10] * 1.5 - 40, 125)
    parts[15] = 80 + np.r_[np.linspace(0, 40, 30), np.linspace(40, 42, 150), np.linspace(42, 0, 20)]
    parts[25] = np.r_[parts[25], np.linspace(80.1, 80, 560)]
    parts[35] = np.r_[parts[35], np.linspace(80.1, 80, 540)]
    out = gpuemd.pulse_contour(np.concatenate(parts), 250)
    flagged = out.beats[out.beats.flag != ""]
    assert dict(zip(flagged.index + 1, flagged.flag, strict=True)) == {
        5: "irregular beat", 10: "clipping", 15: "odd shape", 25: "gap", 35: "irregular beat"
    }  # fmt: skip
    area, whole = out.beats.drop(flagged.index)[["stroke_volume_area", "stroke_volume_map"]].mean()
    assert repr(out) == (
        f"53 of 58 pulses are trusted.\nStroke volume {area:.4g} mmHg s by systolic area, "
        f"{whole:.4g} by mean pressure, at 75 beats a minute."
    )
    ax = Figure().subplots()
    assert out.plot(ax) is ax and "mmHg s" in ax.get_ylabel()


@pytest.mark.parametrize("fs, period", [(125, 0.8), (1000, 0.8), (250, 0.3), (250, 1.6)])
def test_an_onset_is_the_foot_of_the_upstroke_as_the_pulse_fades(fs, period):
    t = np.arange(round(40 * fs)) / fs
    knots = np.array([0, 0.12, 0.36, 0.44, 0.8]) * min(1, period / 0.8)
    shape = np.interp((t + 0.2) % period, [*knots[:-1], period], [0, 40, 14, 18, 0])
    x = 80 + shape * np.exp(-((t + 0.2) // period) * period / 20)
    onsets = find_onsets(x, fs)
    expected = np.arange(period - 0.2, 39.95, period)
    np.testing.assert_allclose(onsets / fs, expected, atol=1.01 / fs)
    peaks, notches = find_peaks_and_notches(x, fs, onsets)
    np.testing.assert_allclose(peaks / fs, expected[:-1] + knots[1], atol=1.01 / fs)
    np.testing.assert_allclose(notches / fs, expected[:-1] + knots[2], atol=0.021)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"fs": 9.9}, "at least 10"), ({"x": PULSE[:99]}, "needs 5 s"),
        ({"kind": "rf"}, "no scale"), ({"x": np.r_[PULSE[:64], 0 * PULSE[:40]]}, "No pulses"),
        ({"blood_pressure": (80, 80)}, "higher first"), ({"blood_pressure": 80}, "higher first"),
        ({"reference": pd.DataFrame({"time": [99], "stroke_volume": 70})}, "nothing to calibrate"),
    ],
)  # fmt: skip
def test_a_pulse_that_cannot_be_measured_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        gpuemd.pulse_contour(**{"x": PULSE, "fs": 20} | options)


def test_the_least_pulse_that_is_taken():
    x = np.r_[PULSE[:72], 0 * PULSE[:28]]
    scaled = gpuemd.pulse_contour(x, 20, blood_pressure=(120, 80), unit="V")
    assert (len(scaled.beats), scaled.fs, len(scaled.pressure), scaled.unit) == (
        3,
        100,
        496,
        "mmHg s",
    )
    assert scaled.beats.columns[2] == "stroke_volume" and scaled.notes == ()
    assert gpuemd.pulse_contour(PULSE / 100, 20, reference=70).unit == "mL"


def test_a_wiggle_or_a_second_rise_is_no_new_pulse():
    t = np.arange(5000) / 250
    split = np.interp(t % 0.8, [0, 0.3, 0.36, 0.5, 0.56, 0.8], [0, 0, 20, 20, 38, 0])
    clean = find_onsets(split, 250)
    np.testing.assert_allclose(clean / 250, np.arange(0.3, 20, 0.8), atol=0.005)
    hummed = find_onsets(split + np.sin(2 * np.pi * 50 * t), 250)
    np.testing.assert_allclose(hummed, clean, atol=8)
    assert len(find_onsets(np.where(t < 18, 0, 1e9 * split) + 1e-3 * split, 250)) == 3


@pytest.mark.parametrize("period, notch", [(0.6, 0.3), (1.6, 0.3)])
def test_the_notch_is_the_sharpest_bend_before_late_diastole(period, notch):
    t = np.arange(round(5 * period * 250)) / 250
    late = min(0.8 * period, 0.56)
    x = np.interp(t % period, [0, 0.1, notch, late - 0.06, late, period], [0, 40, 25, 25, 5, 0])
    onsets = np.round(250 * period * np.arange(1, 4)).astype(int)
    notches = find_peaks_and_notches(x + 0.3 * np.sin(2 * np.pi * 50 * t), 250, onsets)[1]
    np.testing.assert_allclose((notches - onsets[:-1]) / 250, notch, atol=0.02)
    arches = np.abs(np.sin(np.pi * t / period)) ** 0.5
    assert np.isnan(find_peaks_and_notches(arches, 250, onsets)[1]).all()


@pytest.mark.parametrize("share, count", [(0.35, 12), (0.45, 25)])
def test_an_upstroke_is_four_tenths_as_steep_as_the_steepest_nearby(share, count):
    t = np.arange(5200) / 250
    x = np.interp(t % 0.8, [0, 0.3, 0.42, 0.8], [0, 0, 40, 0]) * np.where(t % 1.6 < 0.8, share, 1)
    assert len(find_onsets(x[:5000], 250)) == count
