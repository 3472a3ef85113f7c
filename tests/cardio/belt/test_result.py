"""The verdict, the summary and the notes, from tables of beats that are given."""

import re

import numpy as np
import pandas as pd
import pytest

from gpuemd.cardio.belt import notes
from gpuemd.cardio.belt.joining import to_result
from gpuemd.cardio.belt.piece import Piece
from gpuemd.cardio.belt.result import VERDICTS, StrokeVolume, headline, summarise, verdict
from gpuemd.cardio.belt.whole_record import announce
from gpuemd.cardio.settings import REVISIONS, StrokeVolumeSettings


def beats(counts):
    flags = np.repeat([*counts], [*counts.values()])
    k = np.arange(len(flags))
    table = pd.DataFrame(
        {"time": 0.8 * k, "duration": 0.8, "flag": flags, "breath_phase": k / 5 % 1}
    )
    return table.assign(stroke_volume=70 + 3.5 * np.sin(2 * np.pi * k / 5), fit_error=2.0)


@pytest.mark.parametrize(
    "counts, expected",
    [
        ({"": 1, "breath turn": 1, "weak signal": 8, "gap": 30}, "clear"),
        ({"": 2, "weak signal": 9}, "faint"), ({"": 1, "no heartbeat": 20}, "faint"),
        ({"movement": 3, "ECG leak": 11}, "faint"), ({"movement": 2, "ECG leak": 8}, "none"),
        ({"gap": 9}, "none"),
    ],
)  # fmt: skip
def test_a_fifth_of_the_beats_makes_a_verdict(counts, expected):
    spans = pd.DataFrame({"duration": [9.0] * (expected != "none")})
    assert verdict(beats(counts), spans) == expected


@pytest.mark.parametrize(
    "counts, seconds, expected",
    [
        ({"": 9}, [119, 60, 300], "clear"), ({"": 9}, [121, 60, 300], "faint"),
        ({"": 9}, [], "faint"), ({"weak signal": 1, "no heartbeat": 20}, [60], "faint"),
    ],
)  # fmt: skip
def test_the_verdict_follows_the_trend(counts, seconds, expected):
    assert verdict(beats(counts), pd.DataFrame({"duration": seconds})) == expected


@pytest.mark.parametrize("scale_error, precision", [(0, 15), (7, 20)])
def test_the_headline_gives_the_precision_of_the_intervals(scale_error, precision):
    table = beats({"": 40}).assign(stroke_volume=70.0, scale_error=scale_error)
    out = to_result(Piece(table, np.zeros(320)), np.ones(320), 10, "mV", StrokeVolumeSettings())
    assert f"good to ±{precision}%" in headline(out)
    assert (out.trend.high / out.trend.stroke_volume).max() < 1.005 + precision / 100


@pytest.mark.parametrize(
    "counts, covered, cause",
    [
        ({"": 125}, 95, ""), ({"": 125}, 94, "weak signal"), ({"": 100, "ECG leak": 12}, 80, "gap"),
        ({"": 100, "ECG leak": 13}, 80, "ECG leak"),
        ({"": 100, "gap": 8, "ECG leak": 12}, 80, "gap"),
        ({"": 95, "unsure timing": 30}, 53, "unsure timing"),
        ({"": 95, "unsure timing": 30}, 51, "weak signal"),
    ],
)  # fmt: skip
def test_the_main_cause_of_lost_time_is_named(counts, covered, cause):
    spans = pd.DataFrame({"duration": [2, 3, covered - 5]})
    summary = summarise(beats(counts), "mV", spans, 100)
    assert (summary["lost_to"], summary["trend_seconds"]) == (cause, 3)
    assert summary["trend_coverage"] == covered / 100


def test_a_result_sums_itself_up():
    table = beats({"": 40, "gap": 5}).assign(posture=np.repeat([0, 1, 2], 15))
    settings = StrokeVolumeSettings(piezo=True)
    out = to_result(Piece(table, np.zeros(360), notes=("sine",)), np.ones(360), 10, "mV", settings)
    assert out.summary() == pytest.approx(
        {
            "verdict": "clear", "trend_seconds": 0.8, "trend_coverage": 8 / 9, "beats": 45,
            "trusted_beats": 40, "unit": "mV s", "stroke_volume": 70, "uncertainty": 2 / 40**0.5,
            "heart_rate": 75, "cardiac_output": 5250, "variation_percent": 10, "turns": 2,
            "lost_to": "gap",
        }
    )  # fmt: skip
    lines = repr(out).splitlines()
    assert lines[0].startswith(
        f"{VERDICTS['clear']} Its trend is good to ±15% over 0.8 s, and covers 89%"
    )
    assert lines[1:4] == [
        "40 of 45 beats are trusted. Flags: gap 5.",
        "Stroke volume 70 ± 0.62 mV s, at 75 beats a minute (method adaptive).",
        notes.NOTES["sine"],
    ]
    assert "turn at 12, 24 s." in lines[4] and out.revision == REVISIONS["adaptive"]
    assert re.findall(r"<t[hd]>(.*?)<", out._repr_html_()) == [
        "", "value", "unit", "stroke volume", "70", "mV s", "heart rate", "75", "a minute",
        "beats trusted", "40 of 45", "", "usual span of the trend", "1", "s",
        "time with a trend", "89", "%",
    ]  # fmt: skip
    assert lines[0] in out._repr_html_() and lines[3] in out._repr_html_()


def test_a_belt_has_a_mean_only_with_a_trend():
    spans = pd.DataFrame({"duration": [9.6]})
    faint, clear = beats({"weak signal": 40}), beats({"": 40})
    found = [
        summarise(b, "", s, 32) for b, s in ((faint, spans), (clear, spans[:0]), (faint, spans[:0]))
    ]
    np.testing.assert_allclose([s["stroke_volume"] for s in found], [70, np.nan, np.nan])
    for flag, words in (("unsure timing", "No mean of it"), ("no heartbeat", "no stroke volume.")):
        piece = Piece(beats({flag: 40}), np.zeros(320))
        assert words in headline(to_result(piece, np.ones(320), 10, "", StrokeVolumeSettings()))


def test_notes_name_a_cause_above_a_fifth_and_up_to_six_turns():
    table = beats({"no breathing": 2, "ECG leak": 3, "no heartbeat": 5, "gap": 30})
    assert notes.sentences((), table) == (notes.CAUSES["ECG leak"],)
    assert notes.sentences((), beats({"no breathing": 3, "": 11})) == (
        notes.CAUSES["no breathing"],
    )
    for spell, words in ((6, "at 5, 10, 14, 19, 24, 29 s"), (5, "7 times")):
        turned = table.assign(posture=table.index // spell)
        assert f"turn {words}." in notes.sentences((), turned)[1]
    assert len(notes.sentences((), turned.assign(stroke_volume=np.nan))) == 1
    assert [len(notes.outdated("tcg", REVISIONS["tcg"] - k)) for k in (0, 1)] == [0, 1]


@pytest.mark.parametrize("flag, warned", [("", 2), ("no heartbeat", 1)])
def test_without_a_heartbeat_only_a_dead_ecg_is_warned_of(flag, warned):
    whole = Piece(beats({flag: 9}), np.zeros(72), notes=("dead ECG", "sine"))
    with pytest.warns(notes.ResultWarning) as said:
        out = announce(to_result(whole, np.ones(72), 10, "mV", StrokeVolumeSettings()))
    assert tuple(str(w.message) for w in said) == out.notes[:warned]


@pytest.mark.parametrize("method, count", [("fixed", 5), ("scored", 12), ("tcg", 15)])
def test_each_method_has_its_own_averages(method, count):
    table = beats({"": 50}).assign(time=7 + 0.8 * np.arange(50), stroke_volume=1.1 ** np.arange(50))
    out = StrokeVolume(
        table, np.zeros(0), np.zeros(0), 10, "", StrokeVolumeSettings(method), start=7
    )
    assert set(out.averages.beats) == {count}
    assert out.averages.time[:2].tolist() == pytest.approx(
        [7, 27 if count == 12 else 7 + 0.8 * count]
    )


def test_the_trend_follows_a_table_that_was_changed_and_is_drawn(monkeypatch):
    monkeypatch.setattr("gpuemd.cardio.belt.result.plot_beats", lambda *args: args)
    whole = Piece(beats({"": 9}).assign(posture=np.arange(9) // 5), np.zeros(72), "modes", "scores")
    out = to_result(whole, np.ones(72), 10, "mV", StrokeVolumeSettings())
    assert (len(out.trend), out._modes, out.scores) == (9, "modes", "scores")
    out.beats.loc[0, "flag"] = "gap"
    ax, table, unit, trend, turns = out.plot("ax")
    assert (ax, unit, len(trend), turns.tolist()) == ("ax", "mV", 8, [4]) and table is out.beats
