import numpy as np
import pytest
from scipy import signal

import gpuemd
from benchmarks import planting, transplant

pytestmark = pytest.mark.filterwarnings("ignore::gpuemd.cardio.belt.notes.ResultWarning")


@pytest.mark.parametrize("name", ["fantasia-f1o08", "bidmc22"])
def test_a_faint_or_clipped_belt_gives_a_trend(data, name):
    summary = gpuemd.analyse(data / f"ordinary/{name}.edf").summary()
    assert summary["trend_coverage"] > 0.7 and summary["trend_seconds"] < 35
    assert summary["stroke_volume"] > 5 * summary["uncertainty"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "file, named",
    [
        ("ordinary/dead-belt.edf", "shows no breathing"),
        ("ordinary/dead-ecg.edf", "ECG is unusable"),
        ("belts/exercise.edf", ""),
        ("belts/no-breathing.edf", ""),
    ],
)
def test_dead_sensors_and_exercise_give_no_trend(data, file, named):
    out = gpuemd.analyse(data / file, stop=180)
    assert out.verdict == "none" and out.trend.empty and named in repr(out)


def test_a_belt_at_10_hz_gives_the_same_minutes(data):
    belt, fs, r_times = planting.load(data / "belts/quiet.edf")
    full, slow = (
        gpuemd.average(gpuemd.stroke_volume(x, rate, r_times=r_times), seconds=60).stroke_volume
        for x, rate in ((belt, fs), (signal.resample_poly(belt, 5, 64, padtype="line"), 10))
    )
    np.testing.assert_allclose(slow / slow.mean(), full / full.mean(), atol=0.05)


@pytest.mark.slow
def test_the_trend_holds_a_transplanted_heartbeat_and_finds_no_other(data):
    paths = planting.live(data / "ordinary")
    rows = [next(transplant.known(path, 0)) for path in paths]
    held, spans = ([row[name] for row in rows] for name in ("held %", "spans"))
    assert 90 < np.average(held, weights=spans) < 98
    # With one seed, a share of under ten spans says nothing.
    assert min(share for share, count in zip(held, spans, strict=True) if count >= 10) > 75
    assert np.median([row["trend"] / row["constant"] for row in rows]) < 0.6
    assert np.mean([list(next(transplant.absent(path, 0)).values()) for path in paths]) > 90
