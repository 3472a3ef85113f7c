import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gpuemd

VALUES = np.round(1234.5 * np.sin(np.arange(60) / 5), 2)


def table(
    sep=",", decimal=".", header=("time", "Thorax"), time=lambda i: f"{i / 50:.2f}", cell=str
):
    rows = [
        (time(i).replace(".", decimal), cell(v).replace(".", decimal)) for i, v in enumerate(VALUES)
    ]
    return "".join(sep.join(row) + "\n" for row in (header, *rows))


def read(tmp_path, content, name="a.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return gpuemd.read(tmp_path / name, **options)


def clock(i):
    return f"23:59:{59.5 + i / 50:06.3f}" if i < 25 else f"00:00:{i / 50 - 0.5:06.3f}"


SAVED = {
    "bom": table().encode("utf-8-sig"),
    "utf-16": table("\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "code page": table(header=("time", "Thorax (µV)")).encode("cp1252"),
    "gzip": gzip.compress(table().encode()),
    "semicolons": table(";", ","),
    "sep line": "sep=;\n" + table(";"),
    "spaces": table("   "),
    "quoted commas": table(cell=lambda v: f'"{v}"'.replace(".", ",")),
    "thousands": table(";", cell=lambda v: f"{v:,.2f}".replace("-", "\u2212")),
    "titles": "Subject,12\n2024\nRest, seated\n\n" + table(),
    "comments": "# made by hand\n" + table(header=("# time", "Thorax")),
    "units": table(header=("Time", "THORAX\nms,mV"), time=lambda i: str(20 * i)),
    "milliseconds": table(
        header=("t_ms", "thorax"), time=lambda i: str(20 * i + 1_700_000_000_000)
    ),
    "midnight": table(time=clock),
    "dates": table(";", ",", time=lambda i: f"01/02/2024 10:00:{i / 50:06.3f}"),
    "empty rows": table().replace("\n", "\r\n\r\n").replace("0.40,", ",\n0.40,"),
    "old mac": table().replace("\n", ",\r"),
    "a time left out": table().replace("0.00,", "#DIV/0!,").replace("0.40,", "n/a,"),
    "accountant": table(cell=lambda v: f"({-v})" if v < 0 else str(v)),
    "footer": table() + "Total,55\n",
    "header again": table().replace("0.40,", "time,Thorax\n0.40,"),
    "index": table(header=("", "time", "Thorax"), time=lambda i: f"{i},{i / 50}"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, name):
    recording = read(tmp_path, SAVED[name])
    assert len(recording.channels) == 1 and recording["thorax"].fs == 50
    np.testing.assert_array_equal(recording["thorax"].values, VALUES)


def test_missing_cells_and_rows_are_gaps_that_keep_their_place(tmp_path):
    lines = table().splitlines()
    lines[6], lines[11], lines[16] = "0.10,", "0.20,N/A", "0.30,1e300"
    del lines[31:34]
    with pytest.warns(UserWarning, match="cannot be real"):
        values = read(tmp_path, "\n".join(lines))["Thorax"].values
    np.testing.assert_array_equal(
        values, np.where(np.isin(np.arange(60), [5, 10, 15, 30, 31, 32]), np.nan, VALUES)
    )


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([25, 32, 62.5, 100, 128, 250, 256, 512, 1000]),
    st.integers(2, 6),
    st.integers(0, 5000),
)
def test_the_rate_survives_rounded_times(tmp_path, fs, digits, origin):
    rows = "".join(f"{origin + i / fs:.{digits}f},{i}\n" for i in range(int(20 * fs)))
    channel = read(tmp_path, "time (s),belt\n" + rows)["belt"]
    assert (channel.fs, channel.size) == (fs, int(20 * fs))


@pytest.mark.parametrize(
    "content, cause",
    [
        ("", "empty"),
        ("time,Thorax\n", "no rows of numbers"),
        ("Thorax\n1\n2\n3\n", "--fs"),
        (table(time=lambda i: str(20 * i)), "0.05 Hz in seconds, or 50 Hz in milliseconds"),
        (table().replace("0.40,", "0.10,"), "backward at line 22"),
        (table().replace("0.40,", "0.40,x"), "line 22: 'x-934.27' is not a number"),
        (table().replace("0.02,", "0.02,x"), "line 3: .* is not a number"),
        (table().replace("0.40,", "0.40,5,"), "line 22, has more"),
        (table(",", ","), "decimals and columns"),
        (table(time=lambda i: f"{(i / 20) ** 2 + i / 50:.4f}"), "not evenly spaced"),
        (
            "time,belt\n" + "".join(f'{i}e-2,"1,{i:03}"\n' for i in range(50)),
            "decimal or a thousands",
        ),
        (b"PK\x03\x04" + bytes(99), "spreadsheet"),
        (bytes(range(256)), "not text"),
    ],
    ids=range(13),
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, content)


def test_a_given_rate_settles_the_unit_and_cannot_overrule_the_file(tmp_path):
    assert read(tmp_path, table(time=lambda i: str(20 * i)), fs=50)["Thorax"].size == 60
    with pytest.raises(ValueError, match="50 Hz, not 80"):
        read(tmp_path, table(), fs=80)


def test_a_lone_column_keeps_its_decimal_commas_and_its_empty_cells(tmp_path):
    values = read(tmp_path, "belt\n1,5\n2,25\n\n3\n4,5\n", fs=50)["belt"].values
    np.testing.assert_array_equal(values, [1.5, 2.25, np.nan, 3, 4.5])
    assert read(tmp_path, "belt\n\n1\n\n2\n\n3\n\n", fs=50)["belt"].values.tolist() == [1, 2, 3]
