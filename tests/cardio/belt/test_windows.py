"""Where windows lie, what times their beats, and how they are joined."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gpuemd.cardio.belt import clarity, inputs, joining, plan, whole_record
from gpuemd.cardio.belt.inputs import Guarded, InMemory, Inputs
from gpuemd.cardio.belt.one_window import SIZES, Draft
from gpuemd.cardio.belt.piece import ModeSample, Piece
from gpuemd.cardio.belt.windows import Window, own_beats, plan_windows
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings

SETTINGS = StrokeVolumeSettings()


def signal(seconds, fs, of=lambda t: t):
    return InMemory(of(np.arange(round(seconds * fs)) / fs), fs)


def test_a_window_reads_ten_seconds_more_on_each_side():
    assert (Window(30, 50).samples(8), Window(30, 50).own(8)) == (slice(160, 480), slice(80, 240))
    assert (Window(4, 50).samples(8), Window(4, 50).own(8)) == (slice(0, 480), slice(32, 400))
    assert plan_windows(149, "tcg") == [Window(0, 60), Window(60, 149)]
    assert [len(plan_windows(seconds, "tcg")) for seconds in (20, 151)] == [1, 3]
    methods = ("adaptive", "double", "fixed", "scored")
    assert [plan_windows(1800, method)[0].stop for method in methods] == [600, 120, 120, 120]
    assert clarity.probe_windows(40) == [Window(0, 40)]
    assert clarity.probe_windows(250) == [Window(32.5, 92.5), Window(157.5, 217.5)]
    assert [w.start for w in clarity.probe_windows(900)] == [120, 420, 720]


@pytest.mark.parametrize(
    "first, length, second, kept",
    [([28, 29.9, 30], 0.8, [29.9, 30.29, 30.31], [28, 29.9, 30.31]),
     ([28], 9, [30.4, 30.6], [28, 30.6]), ([], 1, [25, 25.1, 60], [25.1])],
)  # fmt: skip
def test_a_beat_at_a_join_is_taken_once(first, length, second, kept):
    times = [np.array(first), np.array(second)]
    masks = own_beats(times, [0 * t + length for t in times], [Window(0, 30), Window(30, 60)])
    assert np.concatenate(times)[np.concatenate(masks)].tolist() == kept


@pytest.mark.parametrize(
    "scores, chosen",
    [([0.96, 1, 0.98], [1, 2]), ([0.97, 0.2, 1], [0, 2]), ([0, 0.4, 0], [1]), ([0, 0], [0])],
)
def test_the_cleanest_lead_is_the_first_of_a_near_tie(monkeypatch, scores, chosen):
    monkeypatch.setattr(clarity, "cleanness", lambda x, fs: x.sum() / fs / 120)
    leads = [InMemory(np.full(250 * 2 ** (k + 1), s), 2 ** (k + 1)) for k, s in enumerate(scores)]
    assert clarity.cleanest_leads(leads) == chosen


@pytest.mark.parametrize(
    "live, note, spoiled",
    [(7.9, "dead ECG", True), (8, "patchy ECG", True), (19.9, "patchy ECG", True),
     (20, "patchy ECG", False), (31.9, "patchy ECG", False), (32, "", False)],
)  # fmt: skip
def test_an_ecg_is_judged_by_its_share_of_the_time_with_beats(monkeypatch, live, note, spoiled):
    monkeypatch.setattr(inputs, "checked_r_peaks", lambda x, fs: np.array([len(x) / fs, x[0], fs]))
    monkeypatch.setattr(inputs, "with_second_lead", np.append)
    monkeypatch.setattr(inputs, "live_seconds", lambda times: live)
    ecg = signal(90, 64, lambda t: np.where(t < 60, t, np.nan))
    timing = Inputs(signal(90, 8), ecg, second_ecg=signal(90, 128)).timing(Window(30, 70))
    assert (timing.note, timing.spoiled) == (note, spoiled)
    if note == "dead ECG":
        assert timing.r_times is timing.ecg is None
    else:
        assert timing.r_times.tolist() == [80, 40, 84, 80, 40, 148]
        assert (timing.ecg_start, timing.ecg.fs, timing.ecg[:1]) == (20, 64, 20)


def test_threads_share_a_records_signals_under_one_lock():
    shared = Inputs(signal(9, 8), signal(9, 16), second_ecg=signal(9, 4)).shareable()
    leads = shared.belt, shared.ecg, shared.second_ecg
    assert [(s.fs, s.size, s[8:9]) for s in leads] == [(8, 72, 1), (16, 144, 0.5), (4, 36, 2)]
    assert len({s.lock for s in leads}) == 1


def test_the_first_look_is_at_10_hz_without_aliases_and_keeps_gaps_and_codes(monkeypatch):
    monkeypatch.setattr(plan, "READ_AT_ONCE", 25)
    belt = signal(70, 32, lambda t: np.sin(t) + np.sin(2 * np.pi * 4 * t) + np.sin(60 * t))
    belt.values[60 * 32 : 62 * 32] = np.nan
    t, coarse = np.arange(700) / 10, plan._coarse(belt, True)
    expected = np.sin(t) + 0.5 * np.sin(2 * np.pi * 4 * t)
    np.testing.assert_allclose(coarse[20:580], expected[20:580], atol=0.04)
    assert np.flatnonzero(np.isnan(coarse)).tolist() == [*range(600, 620)]
    assert plan._coarse(signal(70, 2), False).tolist() == (np.arange(700) // 5 / 2).tolist()
    assert not len(plan._coarse(signal(0.05, 100), True))


def test_windows_meet_at_turns_and_at_the_least_quiet_moments(monkeypatch):
    shake, seen = np.zeros(25_000), []
    shake[[2000, 5000, 6500, 8010, 12_000]] = 9, 0.2, 0.1, 0.1, 0.3
    turns = np.array([19, 100, 119, 2480])
    found = SimpleNamespace(shake=shake, times=np.array([100, 1300.0]), turns=turns)
    monkeypatch.setattr(plan, "find_movements", lambda belt: seen.append(belt) or found)
    monkeypatch.setattr(
        plan, "position_turns", lambda x, degrees: degrees * np.array([1291, 1320 + x[15]])
    )
    monkeypatch.setattr(
        plan, "find_walking", lambda axes, g: np.array([[*axes.shape, g, axes[0, 99].round(2)]])
    )
    belt = signal(
        2500, 20, lambda t: np.where(t < 2400, 3 * np.cos(2 * t) + np.sin(60 * t), np.nan)
    )
    axes = signal(30, 50, lambda t: np.cos(20 * np.pi * t) * (t > 1)), signal(20, 10)
    whole = Inputs(belt, position=signal(9, 1), axes=axes, gravity=9.8, in_degrees=True)
    made = plan.plan_record(whole, StrokeVolumeSettings(piezo=True))
    assert (made.turns, made.walking) == ([100, 1300, 1321, 2480], [[2, 200, 9.8, 0]])
    assert made.edges == pytest.approx([0, 100, 500, 801, 1300, 1321, 1900.5, 2480, 2500])
    assert [made.movement_at(t) for t in (90, 90.1, 1309.9)] == [False, True, True]
    assert seen[0][999:20_000].std() == pytest.approx(1.5 / 2**0.5, rel=0.02) and np.isnan(
        seen[0][-1]
    )
    papers = plan.plan_record(Inputs(belt), StrokeVolumeSettings("tcg"))
    assert papers.edges == [*range(0, 2461, 60), 2500] and papers.walking == []


def piece(start, quality):
    time = np.arange(start - 2.0, start + 32, 2)
    sizes = dict.fromkeys([*SIZES, "low", "high", "quality", "lung_volume"], 0.5)
    beats = pd.DataFrame({"time": time, "duration": 2.0, "flag": "", **sizes})
    beats.loc[beats.time == 46, "flag"] = "gap"
    modes = ModeSample(start, 4, np.zeros(0), np.zeros(0), quality)
    return Piece(beats, np.full(120, 3.0), modes, pd.DataFrame({"time": [start]}), ("sine",))


def test_windows_are_joined_with_their_shapes_turns_and_steps(monkeypatch):
    starts, asked = [0, 30, 60, 90, 120], []
    drafts = [
        Draft(Window(s, s + 30), 4, np.zeros(0), piece(s, s == 60), None if s == 30 else f"at {s}")
        for s in starts
    ]
    segments = [
        SimpleNamespace(windows=members, has_heartbeat=bool(teachers), shape=members[0])
        for members, teachers in (([0], [0]), ([1], []), ([2], [2]), ([3], [3]))
    ]
    monkeypatch.setattr(joining, "find_segments", lambda *a: asked.append(a) or segments)
    monkeypatch.setattr(joining, "second_pass", lambda d, *a: asked.append(a) or d.piece)
    whole = joining.finish(drafts, plan.Plan([], [1, 62, 88], [60], [[42.5, 49]]), SETTINGS, 1000)
    assert asked[0] == ([f"at {s}" for s in (0, 60, 90, 120)], [True] * 3 + [False], [0, 1, 1, 1])
    assert asked[1:] == [(k, k != 1, SETTINGS) for k in range(4)] and not drafts
    beats = whole.beats.set_index(whole.beats.time - 1000)
    assert beats.index.tolist() == [*range(-2, 150, 2)]
    for name, edges in (("segment", [60, 90, 120]), ("posture", [60, 90])):
        assert beats[name].tolist() == [sum(t >= e for e in edges) * 1.0 for t in beats.index]
    steps = beats[beats.flag == "rhythmic movement"]
    assert steps.quality.to_dict() == {44: 0, 48: 0} and beats.isna().sum().sum() == 2 * (
        len(SIZES) + 2
    )
    assert np.flatnonzero(whole.cardiac != 3).tolist() == [*range(171, 197)]
    assert whole.scores.time.to_dict() == dict(enumerate(range(1000, 1121, 30)))
    assert (whole.modes.start, whole.notes, whole.cardiac[180]) == (1060, ("sine",), 0)


@pytest.mark.parametrize(
    "method, windows, threads, workers, each",
    [("adaptive", 3, None, 2, 3), ("adaptive", 3, 1, 1, 1), ("adaptive", 1, 5, 1, 5),
     ("adaptive", 2, 5, 2, 2), ("tcg", 3, 5, 1, 5)],
)  # fmt: skip
def test_two_windows_at_most_share_the_threads(
    monkeypatch, bars, method, windows, threads, workers, each
):
    def first_pass(record, window, settings, compute):
        blas = {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}
        return [(window.start, compute.threads, isinstance(record.belt, Guarded), *blas)]

    def finish(drafts, plan, settings, start, each):
        return drafts, start, 1 if each is map else each.__self__._max_workers

    monkeypatch.setattr(whole_record, "usable_cores", lambda: 7)
    monkeypatch.setattr(
        whole_record, "plan_record", lambda *_: plan.Plan([*range(windows + 1)], [], [], [])
    )
    monkeypatch.setattr(whole_record, "first_pass", first_pass)
    monkeypatch.setattr(whole_record, "finish", finish)
    settings, compute = StrokeVolumeSettings(method), Compute(threads=threads)
    with threadpool_limits(2):
        got = whole_record.measure_record(Inputs(signal(9, 8)), settings, compute, 4)
    assert got == ([(k, each, workers > 1, 1) for k in range(windows)], 4, workers)
    assert [(b.total, b.initial + sum(b.steps)) for b in bars] == [(windows, windows)] * (
        windows > 1
    )
