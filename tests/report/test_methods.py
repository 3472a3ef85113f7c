"""The methods paragraph names what was used, and nothing else."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.analysis.procedure import Procedure, procedure_of
from gpuemd.cardio.settings import METHODS, StrokeVolumeSettings
from gpuemd.report.methods import Questions, methods_paragraph

pytestmark = pytest.mark.filterwarnings("ignore::gpuemd.cardio.belt.notes.ResultWarning")
USUAL = Procedure(StrokeVolumeSettings(), 4, "ecg", False, False, "")


@pytest.mark.parametrize(
    "given, authors",
    [
        ("ecg", ["Brunner", "Cochrane", "Pan"]),
        ("r_times", ["Cochrane"]),
        ("nothing", ["Cochrane", "Yeh"]),
        ("noise", ["Brunner", "Cochrane", "Pan", "Yeh"]),
    ],
)
def test_the_sources_follow_how_the_beats_were_timed(given, authors):
    s = gpuemd.simulate(duration=30, fs=50)
    timing = {
        "ecg": {"ecg": s.ecg, "ecg_fs": s.ecg_fs},
        "r_times": {"r_times": s.r_times},
        "nothing": {},
        "noise": {"ecg": np.random.default_rng(0).normal(size=len(s.ecg)), "ecg_fs": s.ecg_fs},
    }
    result = gpuemd.stroke_volume(s.belt, s.fs, **timing[given])
    paragraph = methods_paragraph([procedure_of(result)], Questions())
    assert [source.split()[0] for source in paragraph.sources] == authors
    assert "not calibrated" in paragraph.text and "baseline" not in paragraph.text


@pytest.mark.parametrize("method", METHODS)
def test_every_work_that_is_named_is_listed(method):
    done = replace(USUAL, settings=StrokeVolumeSettings(method), reference="pressure")
    paragraph = methods_paragraph([done], Questions())
    years = re.findall(r"[A-Za-z.]+ (?:19|20)\d\d", paragraph.text)
    assert len(set(years)) == len(paragraph.sources) > 3


def test_what_only_some_recordings_had_is_counted_and_the_sensor_is_stated():
    filtered = StrokeVolumeSettings(high_pass=0.16, low_pass=7, low_pass_order=3)
    usual = replace(USUAL, settings=filtered)
    text = methods_paragraph([usual, usual, replace(usual, timing="belt")], Questions()).text
    assert "In 2 of 3 recordings: Beats were timed" in text
    assert "In 1 of 3 recordings: Beats were found" in text
    assert "high-pass filter at 0.16 Hz and its low-pass filter of order 3 at 7 Hz." in text


@pytest.mark.parametrize("gain_held", [False, True])
def test_the_comparisons_are_described_as_they_were_made(gain_held):
    time = np.arange(0.4, 200, 0.8)
    size = np.random.default_rng(0).normal(70, 2, len(time))
    beats = pd.DataFrame({"time": time, "stroke_volume": size, "posture": time > 100})
    table = gpuemd.change_from_baseline(beats, (0, 100), [(100, 200)], gain_held=gain_held)
    text = methods_paragraph([USUAL], Questions(table, match_lung_volume=gain_held)).text
    assert ("assumed to hold" in text) == gain_held != ("a new gain" in text)
    assert ("were not brought" in text) != gain_held and "drift" in text
    old = replace(USUAL, revision=3)
    assert "lung volume" not in methods_paragraph([old], Questions(table, None, True)).text
