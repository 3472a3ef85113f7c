import numpy as np
import pytest

import gpuemd

S = gpuemd.simulate(duration=30)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"fs": 10}, "too slowly"),
        ({"fs": 0}, "fs must be"),
        ({"belt": S.belt[:500]}, "too short"),
        ({"belt": []}, "too short"),
        ({"belt": np.full(3000, np.nan)}, "all missing"),
        ({"belt": np.ones((3000, 3))}, "one row"),
        ({"belt": S.belt + 1j}, "complex"),
        ({"belt": (S.thorax, S.abdomen[1:])}, "differ in length"),
        ({"ecg": S.ecg}, "ecg_fs"),
        ({"ecg": np.zeros(3000)}, "No R peak"),
        ({"ecg": S.ecg, "r_times": S.r_times}, "not both"),
        ({"r_times": S.r_times * 500}, "in seconds"),
        ({"r_times": S.r_times[::-1]}, "increasing"),
        ({"method": "best"}, "method must be"),
        ({"paper_modes": True}, "paper_modes"),
        ({"calibration": gpuemd.calibrate(ratio=2)}, "two belts"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, cause):
    with pytest.raises(ValueError, match=cause):
        gpuemd.stroke_volume(**{"belt": S.belt, "fs": S.fs, **changes})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "method, r_times",
    [("adaptive", None), ("adaptive", S.r_times), ("double", None), ("scored", S.r_times)],
)
@pytest.mark.parametrize(
    "belt",
    [
        np.ones(3000),
        np.arange(3000.0),
        RNG.standard_normal(3000),
        RNG.standard_normal(3000).cumsum(),
        np.sin(np.arange(3000) / 60),
        np.arange(3000) // 200 % 2,
        np.where(np.arange(3000) % 250 == 0, 1.0, 0.0),
        np.where(np.arange(3000) % 100 < 60, np.nan, S.breathing),
    ],
    ids=["flat", "ramp", "white", "walk", "sine", "square", "spikes", "mostly missing"],
)
def test_what_is_no_belt_gives_no_trusted_beat(belt, method, r_times):
    out = gpuemd.stroke_volume(belt, 100, r_times=r_times, method=method, members=8)
    assert out.trusted.empty and out.verdict != "clear" and "trusted" in repr(out)
    assert out.averages.empty and len(out.cardiac) == 3000
