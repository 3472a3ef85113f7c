import unicodedata
import warnings

import pandas as pd
import pytest

import gpuemd
from gpuemd.analysis.marks import load_conditions, read_conditions
from gpuemd.io.tables.dialect import Dialect
from gpuemd.io.tables.records import read_numbers, read_subjects

ROWS = [["rest", 0, 90], ["tilt", 90, 150]]
PLAIN = "condition,start,stop\nrest,0,90\ntilt,90,150\n"


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding) if isinstance(text, str) else text)
    return tmp_path / "t.csv"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + ",,\n" * 500,
        PLAIN.replace("stop\n", "stop\n,s,s\n"),
        "Condition;Start;End\n;[min];[min]\nrest;0;1,5\ntilt;1,5;2,5\n",
        "condition,start (ms),stop_s\nrest,0,90\ntilt,90000,150\n",
        "Study of tilt: condition start stop,,\n\n" + PLAIN + "\nChecked on Monday,,\nTotal,,150\n",
        PLAIN.replace(",", " "),
        f"```csv\n{PLAIN}```\n",
    ],
)
def test_conditions_read_the_same_however_they_were_saved(tmp_path, text):
    assert read_conditions(saved(tmp_path, text)).to_numpy().tolist() == ROWS


@pytest.mark.parametrize(
    "row, cause",
    [
        ("tilt,90,", "line 3: the stop is missing"),
        (",90,150", "line 3: the condition is missing"),
        ("tilt,,", "line 3: the start is missing"),
        ("tilt,1:30,150", "line 3: '1:30' is not a number"),
        ("tilt,90,80", "line 3: the stop is not after"),
        ("tilt,90,5,150", "line 3, has more"),
    ],
)
def test_a_bad_row_is_named_by_file_and_line(tmp_path, row, cause):
    with pytest.raises(ValueError, match=rf"t\.csv.*{cause}"):
        read_conditions(saved(tmp_path, PLAIN.replace("tilt,90,150", row)))


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_every_table_may_be_excel_or_parquet(tmp_path, ending):
    table = pd.DataFrame(ROWS, columns=["Condition", "Start", "Stop"])
    table = table.assign(Recording=["007", "12"], Time=[0.1, 1.234], SV=[70, 71.5])
    path = tmp_path / f"t.{ending}"
    table.to_excel(path, startrow=2) if ending == "xlsx" else table.to_parquet(path)
    assert read_conditions(path)[["condition", "start", "stop"]].to_numpy().tolist() == ROWS
    assert read_subjects(path).Recording.tolist() == ["007", "12"]
    beats = read_numbers(path, ("time", "stroke_volume"))
    assert (beats.time.tolist(), beats.stroke_volume.tolist()) == ([0.1, 1.234], [70, 71.5])


LABELS = [
    ("cp1251", "покой", "нагрузка"),
    ("gbk", "静息", "运动后恢复"),
    ("cp932", "安静", "立位テスト"),
    ("cp949", "안정", "운동 후 회복"),
    ("cp1252", "Réveil", "Übung"),
    ("cp1250", "leżenie", "wysiłek"),
]


@pytest.mark.parametrize("encoding, first, second", LABELS)
def test_a_code_page_is_guessed_aloud_or_named(tmp_path, encoding, first, second):
    path = saved(tmp_path, PLAIN.replace("rest", first).replace("tilt", second), encoding)
    with pytest.warns(UserWarning, match="was read as .*--encoding"):
        assert read_conditions(path).condition.tolist() == [first, second]
    with warnings.catch_warnings(action="error"):
        assert read_conditions(path, Dialect(encoding)).condition.tolist() == [first, second]
    with pytest.raises(ValueError, match="no encoding 'klingon'"):
        read_conditions(path, Dialect("klingon"))


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    path = saved(tmp_path, PLAIN.replace("rest", "покой").encode().replace(b"tilt", b"tilt 70\xb0"))
    with pytest.warns(UserWarning, match="read as UTF-8"):
        assert read_conditions(path).condition.tolist() == ["покой", "tilt 70°"]


@pytest.mark.parametrize("odd", ["RÉST", "rést.", unicodedata.normalize("NFD", "rést")])
def test_spellings_of_one_condition_are_merged_aloud(odd):
    marks = pd.DataFrame({"condition": [odd, "tilt", "rést", "rést"], "start": range(4)})
    marks["stop"] = marks.start + 1
    with pytest.warns(UserWarning, match="as 'rést'"):
        conditions = load_conditions(marks, odd)
    assert set(conditions.table.text) == {conditions.baseline, "tilt"}
    beats = pd.DataFrame({"time": range(4), "stroke_volume": [60, 30, 60, 60]})
    with pytest.warns(UserWarning, match="as 'rést'"):
        assert gpuemd.by_condition(beats, marks).change_percent.tolist() == [0, -50]


def test_subjects_lose_their_total_and_their_decimal_commas(tmp_path):
    path = saved(tmp_path, "recording;weight;note\n01;61,5;a, b\n02;;\n03;70;\nTotal;131,5;\n")
    with pytest.warns(UserWarning, match="'Total' on line 5 is taken for a total"):
        assert read_subjects(path).to_numpy().tolist() == [["01", "61.5", "a, b"], ["03", "70", ""]]


def test_a_condition_called_total_is_kept_unless_it_is_one(tmp_path):
    assert len(read_conditions(saved(tmp_path, PLAIN + "total,0,150\n"))) == 3
    with pytest.warns(UserWarning, match="taken for a total"):
        assert len(read_conditions(saved(tmp_path, PLAIN + "total,90,240\n"))) == 2


def test_a_row_that_starts_like_a_comment_is_named(tmp_path):
    with pytest.warns(UserWarning, match="'#late' on line 4 is taken for a comment"):
        assert len(read_conditions(saved(tmp_path, PLAIN + "#late,150,170\n# checked\n"))) == 2
