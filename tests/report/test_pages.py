import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpuemd
from gpuemd.analysis.covariate import Covariate
from gpuemd.analysis.marks import marks_from_events
from gpuemd.analysis.pipeline import CohortOutcome
from gpuemd.analysis.study import Answers, StudyOptions, load_study
from gpuemd.analysis.summary import summary_table, write_findings
from gpuemd.cardio.stats.subjects import CHANGES
from gpuemd.cli import main
from gpuemd.io.recording import event_table
from gpuemd.report.cohort import write_cohort_report
from tests.files import write_edf
from tests.io.test_scoring import recording_of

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
        page.set_default_timeout(60_000)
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


@pytest.mark.slow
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
    trace = "document.getElementById('timeline').data.find(trace => trace.name === 'belt')"
    x, y = page.evaluate(f"['x', 'y'].map(k => {trace}[k])")
    belt = gpuemd.read(tmp_path / "in/a.edf")["<script>"].values
    np.testing.assert_allclose(y, belt[np.round(np.array(x) * 100).astype(int)], atol=1e-4)


def at_time(page, time):
    """Where on the screen the chart's top row shows this time."""
    page.locator("#timeline").scroll_into_view_if_needed()
    box = page.locator("#timeline .nsewdrag").first.bounding_box()
    start, stop = page.evaluate(RANGE)
    return box["x"] + box["width"] * (time - start) / (stop - start), box["y"] + box["height"] / 2


@pytest.mark.slow
def test_marks_that_are_made_in_a_report_are_saved_and_obeyed(page, tmp_path):
    file = tmp_path / "=a,'<b>.edf"
    write_edf(file, duration=60)
    content = bytearray(file.read_bytes())
    content[168:184] = b"04.03.2023.59.40"
    file.write_bytes(
        content.replace(b"Startdate X X X X" + b" " * 10, b"Startdate 04-MAR-2020 X X X")
    )
    assert main(["sv", str(file), "--out", str(tmp_path / "first")]) == 0
    before = pd.read_csv(tmp_path / "first/beats.csv").time
    page.goto((tmp_path / "first/report.html").as_uri())
    page.wait_for_selector("[data-ready]")
    peaks = "document.getElementById('timeline').data.find(trace => trace.name === 'R peak').x"
    np.testing.assert_allclose(page.evaluate(peaks)[:-1], before, atol=1e-6)

    page.check("input[value=exclude]")
    for start, stop in ((32, 20), (5, 9)):
        page.mouse.move(*at_time(page, start))
        page.mouse.down()
        page.mouse.move(*at_time(page, stop), steps=3)
        page.mouse.up()
    page.mouse.click(*at_time(page, 7))
    page.check("input[value=r-peaks]")
    for time in (before[3], before[10], before[10] + 0.02):  # the last puts one back
        page.mouse.click(*at_time(page, time))
    page.check("input[value=turns]")
    page.mouse.click(*at_time(page, 45))
    page.check("#clock")
    assert "00:00:10" in page.text_content("#timeline") and page.locator("b").count() == 0

    flags = []
    for kind in ("exclude", "r-peaks", "turns"):
        with page.expect_download() as download:
            page.click(f"#save-{kind}")
        download.value.save_as(tmp_path / download.value.suggested_filename)
        flags += [f"--{kind}", str(tmp_path / download.value.suggested_filename)]
    ((name, start, stop),) = pd.read_csv(flags[1]).to_numpy()
    assert name == "'=a,'<b>" and (start, stop) == pytest.approx((20, 32), abs=0.1)
    assert main(["sv", str(file), *flags, "--out", str(tmp_path / "second")]) == 0
    beats = pd.read_csv(tmp_path / "second/beats.csv")
    inside = (beats.time < stop) & (beats.time + beats.duration > start)
    assert (inside == (beats.flag == "excluded")).all()
    np.testing.assert_allclose(beats.time, before.drop(3), atol=0.005)
    assert (beats.posture == (beats.time > 45)).mean() > 0.98


# How many of an image's pixels have the colour in which stroke volume is drawn.
BLUE = """image => {
  const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
  canvas.drawImage(image, 0, 0);
  const pixels = canvas.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data;
  return new Uint32Array(pixels.buffer).filter((pixel) => pixel === 0xffb27200).length;
}"""


def test_bands_turns_and_curves_are_drawn_and_names_stay_text(page, tmp_path):
    name, s = "<b>$x_</b><img src=x>", gpuemd.simulate(1, 130, 25, changes=[(65, 130, 0.8)])
    out = gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times)
    events = event_table([(0, 65, "Wake"), (65, 65, "REM"), (15, 9, name), (90, 12, name)])
    out = replace(out, events=events, beats=out.beats.assign(posture=out.beats.time > 110))
    gpuemd.write_report(
        out,
        tmp_path / "r.html",
        conditions=gpuemd.by_condition(out, marks_from_events(events, 130)),
        responses=gpuemd.event_response(out, [15, 90]).assign(event=name),
    )
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_selector("[data-ready]")
    assert page.locator("#timeline .bartext").all_text_contents() == ["W", "R"]
    wide = [bar.bounding_box()["width"] for bar in page.locator("#timeline .point path").all()]
    np.testing.assert_allclose(np.array(wide) / wide[0] * 65, [65, 65, 9, 12], rtol=0.03)
    assert page.locator("#timeline .shapelayer path").count() == 1
    assert f"Around {name}" in page.inner_text("body") and name[:12] in page.text_content(
        "#timeline"
    )
    assert page.locator("b").count() == 0
    assert all(page.locator(image).evaluate(BLUE) > 30 for image in ("#changes", ".response"))


def made_up_cohort(folder, count):
    """One recording's answers, scattered as those of `count` subjects."""
    rng, time = np.random.default_rng(0), np.arange(0.4, 300, 0.8)
    size = 70 - 9 * (time > 150) - 12 * (time % 50 < 12) + rng.normal(0, 2, len(time))
    tones = [(t, 12, "Apnea") for t in range(50, 260, 50)]
    recording = recording_of([(0, 150, "Wake"), (150, 90, "N2"), (240, 60, "REM"), *tones], 300)
    study, beats = (
        load_study(StudyOptions("events", around="Apnea")),
        pd.DataFrame({"time": time, "stroke_volume": size}),
    )
    one = study.answer(beats, recording, study.marks_of(recording, (), ""), "", 3)
    answers, rows = {}, []
    for k in range(count):
        tables = (
            t.assign(**{c: t[c] * rng.normal(1, 0.3) + rng.normal() * (t[c] != 0) for c in CHANGES})
            for t in (one.changes, one.responses)
        )
        answers[name := f"subject-{k:04}"], share = Answers(None, *tables), rng.beta(5, 1)
        row = {"recording": name, "status": "done", "verdict": "faint", "unit": "mV", "revision": 3}
        row |= {"stroke_volume": 876.5, "trend_coverage": share, "heart_rate": rng.normal(64, 8)}
        rows.append(row | {"lost_to": "gap" * int(share < 0.9), "sex": "FM"[k % 2], "turns": k % 9})
    groups = {row["recording"]: row["sex"] for row in rows}
    found, links = (
        write_findings(answers, {}, Covariate("sex", groups), folder, "parquet"),
        dict.fromkeys(answers, "a"),
    )
    cohort = CohortOutcome(summary_table(rows), found, links, [], StudyOptions())
    write_cohort_report(cohort, folder / "r.html", "A cohort")
    return folder / "r.html"


@pytest.mark.slow
def test_a_cohort_of_5000_leads_with_its_answer_and_stays_small(page, tmp_path):
    file = made_up_cohort(tmp_path, 5000)
    assert file.stat().st_size < 10e6
    page.goto(file.as_uri())
    assert page.locator("#changes").bounding_box()["y"] < 200
    assert all(image.evaluate(BLUE) > 30 for image in page.locator("#changes, .response").all())
    assert page.locator(".response").count() == 2 and page.locator("#cohort tr").count() == 5001
    assert "M less F" in (text := page.inner_text("body")) and "876.5" not in text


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
