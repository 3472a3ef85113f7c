import numpy as np
import pytest

import gpuemd

S = gpuemd.simulate()


@pytest.mark.parametrize("situation", range(1, 8))
def test_coefficients_are_recovered_despite_an_offset(situation):
    s = gpuemd.simulate(situation, seed=situation)
    c = gpuemd.calibrate(s.thorax + 9, s.abdomen, s.fs, airflow=s.airflow + 0.1)
    np.testing.assert_allclose([c.thorax, c.abdomen], s.coefficients, rtol=0.02)


def test_airflow_may_be_reversed_slower_and_partly_missing():
    flow = -60 * S.airflow[::2]
    flow[4500:] = np.nan
    c = gpuemd.calibrate(
        S.thorax, S.abdomen, S.fs, airflow=flow, airflow_fs=50, airflow_unit="L/min"
    )
    np.testing.assert_allclose([c.thorax, c.abdomen], S.coefficients, rtol=0.03)


def test_only_a_calibrated_result_is_in_millilitres():
    def run(**options):
        return gpuemd.stroke_volume(
            (S.thorax[:4000], S.abdomen[:4000]), S.fs, r_times=S.r_times, **options
        )

    out = run(calibration=gpuemd.calibrate(coefficients=S.coefficients))
    assert out.unit == "mL"
    assert out.summary()["cardiac_output"] == pytest.approx(
        60 * S.stroke_volume[:40].mean(), rel=0.03
    )
    assert run(calibration=gpuemd.calibrate(ratio=2), unit="mV").unit == "mV"
    assert run(unit="mL").unit == "belt units"


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"airflow": np.random.default_rng(0).standard_normal(12000)}, "explain only"),
        ({"abdomen": 2 * S.thorax}, "identically"),
        ({"airflow": S.airflow[:500]}, "at least 20 s"),
        ({"airflow_unit": "mV"}, "cannot give mL"),
        ({"ratio": 2}, "exactly one way"),
    ],
)
def test_a_calibration_that_would_be_wrong_is_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        gpuemd.calibrate(
            **{
                "thorax": S.thorax,
                "abdomen": S.abdomen,
                "fs": S.fs,
                "airflow": S.airflow,
                **changes,
            }
        )


def test_each_belt_has_its_own_weight_and_each_beat_its_rate():
    s = gpuemd.simulate(duration=40, heart_rate=78, ratio=0.15)
    other = 50 * np.sin(np.arange(len(s.belt)) / 3)
    thorax, abdomen = (s.belt - other) / 3, other / 0.4
    for weights, gain in (({"coefficients": (3, 0.4)}, 1), ({"ratio": 7.5}, 2.5)):
        calibration = gpuemd.calibrate(**weights)
        np.testing.assert_allclose(calibration.volume(thorax, abdomen), gain * s.belt, atol=1e-9)
    out = gpuemd.stroke_volume((thorax, abdomen), s.fs, r_times=s.r_times, calibration=calibration)
    beats, summary = out.beats, out.summary()
    np.testing.assert_allclose(out.belt, 2.5 * s.belt, atol=1e-9)
    np.testing.assert_allclose(beats.heart_rate, 60 / np.diff(s.r_times)[: len(beats)])
    np.testing.assert_allclose(
        [beats.high - beats.stroke_volume, beats.stroke_volume - beats.low],
        [1.96 * beats.uncertainty] * 2,
    )
    assert summary["heart_rate"] == pytest.approx(78, abs=1)
    assert summary["cardiac_output"] == pytest.approx(2.5 * 78 * s.stroke_volume.mean(), rel=0.04)


T = np.arange(1500) / 25


def wave(hz, t=T):
    return np.sin(2 * np.pi * hz * t)


def airflow(weights, t):
    """In mL/s, for tones of 0.2 and 0.3 Hz in the belts, and one of 0.25 Hz that they miss."""
    hz = np.array([0.2, 0.3, 0.25])
    return 2 * np.pi * hz * weights @ np.cos(2 * np.pi * np.outer(hz, t))


@pytest.mark.parametrize(
    "unit, factor", [("mL / s", 1), ("L/sec", 1000), ("ml/min", 1 / 60), ("ml/sec", 1)]
)
def test_the_fit_leaves_out_the_heart_drift_and_gaps(unit, factor):
    thorax, abdomen = 40 * wave(0.2) + 9 * wave(1.1) + T, 0.3 * wave(0.3)
    flow = airflow([200, 600, 0], np.arange(3500) / 50) + 35
    abdomen[500:750] = np.nan
    c = gpuemd.calibrate(
        thorax, abdomen, 25, airflow=flow / factor, airflow_fs=50, airflow_unit=unit
    )
    assert (c.thorax, c.abdomen, c.r_squared) == pytest.approx((5, 2000, 1), rel=0.01)
    assert c.unit == "mL"


def test_the_fit_must_explain_seven_tenths_of_twenty_seconds():
    def fit(missed=0, seconds=60, sign=1):
        belts = (wave(hz)[: round(25 * seconds)] for hz in (0.2, 0.3))
        return gpuemd.calibrate(*belts, 25, airflow=sign * airflow([-0.3, 0.4, missed], T))

    assert fit(0.3).r_squared == pytest.approx(0.25 / 0.34, abs=0.03)
    for c in (fit(seconds=20.2), fit(sign=-1)):
        assert (c.thorax, c.abdomen) == pytest.approx((-300, 400), rel=0.01)
    for options, cause in [
        ({"missed": 0.36}, "explain only 6"), ({"seconds": 20}, "20 s"),
        ({"sign": np.where(T < 19, 1, np.nan)}, "20 s"),
    ]:  # fmt: skip
        with pytest.raises(ValueError, match=cause):
            fit(**options)
    for pair in ((0, 0), (1, 2, 3)):
        with pytest.raises(ValueError, match="two numbers"):
            gpuemd.calibrate(coefficients=pair)


def test_the_belt_that_moves_more_air_is_taken_to_rise_on_inspiration():
    belts = 1e3 * wave(0.2), wave(0.3)
    c = gpuemd.calibrate(*belts, 25, airflow=airflow([-0.5, 0.2, 0], T))
    assert (c.thorax, c.abdomen) == pytest.approx((0.5, -200), rel=0.01)
