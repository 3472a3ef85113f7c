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
