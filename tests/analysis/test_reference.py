"""A user's own reference, on recordings whose pressure is drawn here."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuemd
from gpuemd.analysis.reference import check_marks
from gpuemd.cardio.pulse.reference import reference_sizes
from gpuemd.cardio.stats.reference import agreement_of_changes
from gpuemd.cli import main

FS = 100
TIME = np.arange(70 * FS) / FS
# 120/80 and then 105/75 mmHg: 40/200 and then 30/180.
PRESSURE_CHANGE = 100 * (30 / 180 / 0.2 - 1)


def pressure(r_times):
    beat = (np.searchsorted(r_times, TIME, side="right") - 1).clip(0)
    pulse = np.sin(np.pi * np.clip((TIME - r_times[beat] - 0.15) / 0.3, 0, 1)) ** 2
    return np.where(r_times[beat] < 35, 80 + 40 * pulse, 75 + 30 * pulse)


@pytest.mark.parametrize("interval", [0.47, 0.83])
@pytest.mark.parametrize("unit, factor", [("mmHg", 1), ("", 1), ("kPa", 0.133322)])
def test_pressure_gives_liljestrand_and_zanders_ratio(interval, unit, factor):
    times = np.arange(0.2, 69, interval)
    x = factor * pressure(times)
    x[1000:1500] = np.nan
    x[5000:5600] = factor * (3 + np.random.default_rng(0).random(600))
    found = reference_sizes(x, FS, times, np.full(len(times), interval), unit, not unit)
    sizes = pd.Series(found.sizes, times)
    assert found.kind == "pressure" and sizes.loc[10:14].isna().all()
    assert sizes.loc[50:55].isna().all()
    assert sizes.loc[16:34].tolist() == pytest.approx([0.2] * len(sizes.loc[16:34]), rel=0.01)
    assert sizes.loc[36:49].median() == pytest.approx(30 / 180, rel=0.01)


def test_a_monitor_is_read_and_a_cardiac_wave_gives_its_swing():
    times = np.arange(0.2, 69, 0.83)
    lengths = np.full(len(times), 0.83)
    readings = np.where(TIME < 35, 71.0, 52.0) * (np.abs(TIME - 20) > 3)
    for step in (1, 100):
        found = reference_sizes(readings[::step], FS / step, times, lengths, "mL", False)
        assert found.kind == "monitor" and np.isnan(found.sizes[24])
        assert found.sizes[[5, 60]].tolist() == [71, 52]
    wave = np.where(TIME < 35, 9, 6) * np.sin(4 * np.pi * TIME / 0.83)
    found = reference_sizes(wave, FS, times, lengths, "mL", False)
    assert found.kind == "wave" and found.sizes[[20, 60]] == pytest.approx([18, 12], rel=0.03)


@pytest.mark.parametrize(
    "x, fs, unit, cause",
    [
        (np.full(7000, 93.0), 100, "mmHg", "flat"),
        (np.arange(70.0), 1, "mmHg", "not its mean"),
        (np.sin(TIME * 7), 100, "V", "not in mmHg"),
    ],
)
def test_what_is_no_pressure_wave_is_refused(x, fs, unit, cause):
    with pytest.raises(ValueError, match=cause):
        reference_sizes(x, fs, np.arange(0.2, 69, 0.8), np.full(86, 0.8), unit, True)


def test_the_standard_checks_find_the_deepest_and_the_quietest_breaths():
    belt = (1 + TIME) * np.sin(2 * np.pi * TIME / 2.5)
    marks = check_marks(belt, FS, 100).set_index("condition")
    assert marks.values.tolist() == [[100, 135], [135, 170], [100, 121], [149, 170]]
    assert [*marks.index] == ["first half", "second half", "quiet breathing", "deep breathing"]


def test_the_agreement_of_changes():
    belt, reference = np.array([-30, -12, 4, -21.0]), np.array([-14, -9, 1, -19.0])
    rows = pd.DataFrame({"change_percent": belt, "reference_change_percent": reference})
    rows = rows.assign(change_low=belt - 4, change_high=belt + 6, heart_rate_change_percent=25)
    rows.loc[4, "change_percent"] = 50
    assert agreement_of_changes(rows) == pytest.approx(
        {
            "pairs": 4, "bias": -2.5, "distance": 3, "constant_distance": 11.5,
            "interval_distance": 8.5, "held_percent": 75, "half_width": 5,
            "rank_correlation": stats.spearmanr(belt, reference).statistic,
        }
    )  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    for name, rate in (("a", 71), ("b", 64)):
        s = gpuemd.simulate(1, 70, FS, rate, heart_rate=rate, changes=[(35, 70, 0.75)])
        columns = {"time": TIME, "Thorax": s.belt, "ECG": s.ecg[::5], "BP": pressure(s.r_times)}
        table = pd.DataFrame(columns).drop(columns=["BP"] * (name == "b"))
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def test_from_python_the_reference_is_a_column_that_each_comparison_reads(folder):
    out = gpuemd.analyse(folder / "a.csv", reference="bp", start=10)
    assert "Liljestrand" in out.source
    row = gpuemd.change_from_baseline(out, (10, 35), [(35, 70)]).iloc[0]
    response = gpuemd.event_response(out, [35], after=10).set_index("time")
    assert [row.reference_change_percent, response.reference_change_percent[5]] == pytest.approx(
        [PRESSURE_CHANGE] * 2, abs=0.2
    )
    for name, cause in (("ABP2", "no channel"), ("ECG", "itself comes from it")):
        with pytest.raises(ValueError, match=cause):
            gpuemd.analyse(folder / "a.csv", reference=name, stop=20)


@pytest.mark.slow
def test_a_cohort_is_checked_in_one_command_and_a_recording_may_lack_it(folder, tmp_path, capsys):
    assert main(["sv", str(folder), "--reference", "BP", "--out", str(tmp_path)]) == 0
    assert "b has no reference" in capsys.readouterr().err
    row = pd.read_csv(tmp_path / "conditions.csv").set_index("condition").loc["second half"]
    assert row.reference_change_percent == pytest.approx(PRESSURE_CHANGE, abs=0.2)
    assert row.change_percent == pytest.approx(-25, abs=2)
    agreed = pd.read_csv(tmp_path / "cohort-reference.csv").iloc[1]
    assert agreed.bias == pytest.approx(row.change_percent - row.reference_change_percent)
    assert 'id="against-reference"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'id="mean-beats"' in (tmp_path / "a/report.html").read_text(encoding="utf-8")
    assert main(["sv", str(folder / "b.csv"), "--reference", "BP", "--out", str(tmp_path)]) == 1


@pytest.mark.slow
def test_a_store_gives_the_same_checks_as_its_files(folder, tmp_path):
    store = tmp_path / "store.zarr"
    gpuemd.import_recordings(folder, store)
    gpuemd.run_cohort(store, cores=1)
    with pytest.warns(UserWarning, match="b has no reference"):
        gpuemd.export_cohort(store, tmp_path / "export", reference="BP")
    main(["sv", str(folder), "--reference", "BP", "--out", str(tmp_path / "sv")])
    for name in ("beats", "conditions", "cohort-conditions", "cohort-reference"):
        ours, theirs = (pd.read_csv(tmp_path / way / f"{name}.csv") for way in ("sv", "export"))
        pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.slow
def test_real_belts_hold_the_pressures_changes(data):
    from benchmarks import sleep

    table = sleep.measure(data / "sleep")
    deep, half = (sleep.figures(rows) for _, rows in table[table.matched].groupby("condition"))
    assert min(deep["holds, %"], half["holds, %"]) >= 85 and min(deep.answers, half.answers) >= 28
    assert deep["half width"] <= 35 and half["half width"] <= 25
    assert deep["from pressure"] <= 13 and deep["from SV"] <= 10 and deep["rank correlation"] > 0.6
