import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.cli import main
from tests.files import write_edf

RANGE = "document.getElementById('timeline').layout.xaxis.range"


@pytest.fixture
def page():
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not browser and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page, faults = (
            playwright.chromium.launch(executable_path=browser).new_page(offline=True),
            [],
        )
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on(
            "request",
            lambda r: (
                (r.is_navigation_request() and r.url.startswith("file:")) or faults.append(r.url)
            ),
        )
        yield page
    assert faults == []


def zoom(page):
    page.wait_for_selector("[data-ready]")
    before, box = page.evaluate(RANGE), page.locator("#timeline").bounding_box()
    page.mouse.move(500, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(525, box["y"] + 60, steps=4)
    page.mouse.up()
    page.wait_for_function(f"{RANGE}[1] - {RANGE}[0] < {np.ptp(before) / 10}")
    page.wait_for_timeout(400)  # or the next drag counts as a double click


def test_the_cohort_sorts_and_links_to_a_report_that_zooms(page, tmp_path):
    write_edf(tmp_path / "in/a.edf", belt="<script>", unit="<b>$x_$", heart_rate=100)
    write_edf(tmp_path / "in/b.edf", belt="<script>", heart_rate=70)
    write_edf(tmp_path / "in/c.edf", belt="$x_")
    main(["sv", str(tmp_path / "in"), "--belt", "<script>", "--out", str(tmp_path / "out")])
    page.goto((tmp_path / "out/report.html").as_uri())
    assert "no channel '<script>'. It has '$x_'" in page.inner_text("tr.failed")
    for order in ("bac", "abc"):
        page.click("text=heart rate")
        assert "".join(page.locator("tbody td:first-child").all_inner_texts()) == order
    page.click("tbody a")
    zoom(page)
    assert "Belt: '<script>'" in page.inner_text("body") and "(<b>$x_$)" in page.text_content(
        "#timeline"
    )
    x, y = page.evaluate("['x', 'y'].map(k => document.getElementById('timeline').data[0][k])")
    belt = gpuemd.read(tmp_path / "in/a.edf")["<script>"].values
    np.testing.assert_allclose(y, belt[np.round(np.array(x) * 100).astype(int)], atol=1e-4)


@pytest.mark.slow
def test_a_night_is_under_15_mb_and_zooms_to_one_beat(page, tmp_path):
    s, rng = gpuemd.simulate(duration=30), np.random.default_rng(0)
    short = gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times)
    beats = pd.concat([short.beats.assign(time=short.beats.time + 30 * k) for k in range(960)])
    beats[["stroke_volume", "uncertainty"]] *= rng.random((len(beats), 2))
    belt, cardiac, ecg = (rng.random(8 * 3600 * fs) for fs in (100, 100, 250))  # noise packs worst
    gpuemd.write_report(
        replace(short, beats=beats, belt=belt, cardiac=cardiac), tmp_path / "r.html", ecg, 250
    )
    assert (tmp_path / "r.html").stat().st_size < 15e6
    page.goto((tmp_path / "r.html").as_uri())
    for _ in range(3):
        zoom(page)
    assert np.ptp(page.evaluate(RANGE)) < 2
