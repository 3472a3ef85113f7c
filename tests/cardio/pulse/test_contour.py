import numpy as np
import pandas as pd
import pytest

import gpuemd


def pressure(fs, sizes):
    """Pulses of 0.8 s: half a sine for 0.3 s, then a notch and a smaller wave."""
    t = np.arange(round(0.8 * len(sizes) * fs)) / fs
    u = t % 0.8
    shape = np.sin(np.pi * u / 0.3) * (u < 0.3) + 0.2 * np.sin(np.pi * (u - 0.3) / 0.3) * (
        abs(u - 0.45) < 0.15
    )
    return 80 + 40 * shape * sizes[(t / 0.8 + 1e-9).astype(int)]


def test_both_estimators_and_the_landmarks_match_their_formulas():
    beats = gpuemd.pulse_contour(pressure(500, np.ones(20)), 500).beats
    area = 40 * 0.3 / np.pi * (1 - np.cos(np.pi * np.sqrt(0.8)))
    np.testing.assert_allclose(
        beats.stroke_volume_map, 80 * 0.8 + 1.2 * 40 * 0.6 / np.pi, rtol=0.005
    )
    np.testing.assert_allclose(beats.stroke_volume_area, area, rtol=0.02)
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
