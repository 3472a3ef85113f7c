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
