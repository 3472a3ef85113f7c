from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import gpuemd

HOSTILE = "<script>alert('&')</script>"


def shown(thing):
    page = ElementTree.fromstring(thing._repr_html_())
    assert not page.findall(".//script")
    return [[cell.text or "" for cell in row] for row in page.iter("tr")], "".join(page.itertext())


def test_a_decomposition_shows_each_modes_size():
    d = gpuemd.eemd(np.sin(np.arange(900) / 7), 20, modes=3)
    (header, *rows), _ = shown(d)
    assert header == ["mode", "r.m.s.", "standard error"]
    expected = [[1, 2, 3], *(np.sqrt(np.mean(v**2, axis=1)) for v in (d.imfs, d.stderr))]
    np.testing.assert_allclose(np.array(rows, float).T, expected, rtol=0.01)


def test_a_recording_and_a_result_show_users_text_as_text():
    s = gpuemd.simulate(duration=20, heart_rate=72)
    rows, _ = shown(gpuemd.read(pd.DataFrame({HOSTILE: s.belt}), fs=100))
    assert HOSTILE in rows[1] and "100" in rows[1]
    out = gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times, unit=HOSTILE)
    rows, text = shown(replace(out, notes=(f"See {HOSTILE}",)))
    assert rows[1][2] == HOSTILE and f"See {HOSTILE}" in text
    assert float(rows[2][1]) == pytest.approx(72, abs=2)
