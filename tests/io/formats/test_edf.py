import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuemd
from gpuemd.io.formats.edf_header import number

X = 1 + 0.5 * np.sin(np.arange(1000) / 30)
# Where the fields of the first of two signals lie.
LABEL, LOW, HIGH, MOST = 256, 256 + 2 * 104, 256 + 2 * 112, 256 + 2 * 128


def saved(tmp_path, *changes):
    belt = edfio.EdfSignal(
        X, 100, label="Thorax", physical_dimension="mV", physical_range=(-2.5, 2.5)
    )
    notes = [edfio.EdfAnnotation(2, 1.5, "R?veil"), edfio.EdfAnnotation(3, None, " ")]
    raw = bytearray(edfio.Edf([belt], annotations=notes).to_bytes().replace(b"R?v", b"R\xe9v"))
    for at, field in changes:
        raw[at : at + len(field)] = field
    (tmp_path / "a.edf").write_bytes(raw)
    return tmp_path / "a.edf"


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [(LOW, b"-2,5"), (HIGH, b"2,500")],
        [(LOW, b"-2.5\0\0\0\0"), (MOST, b"32767\0xy"), (236, b"10\0\0\0\0\0\0"), (1, b"\0" * 7)],
        [(LOW, b"  - 2.5 "), (HIGH, b"+2.5E+00"), (MOST, b"32767.00"), (244, b"1,000")],
        [(8, b"Name\nSurname\r\n"), (168, b"\0" * 16)],
        [(236, b"-1      ")],
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_header_as_devices_write_it_gives_the_same_values(tmp_path, changes):
    recording = gpuemd.read(saved(tmp_path, *changes))
    assert (recording["Thorax"].fs, recording["Thorax"].unit) == (100, "mV")
    np.testing.assert_allclose(recording["Thorax"].values, X, atol=1e-4)
    assert recording.events.to_numpy().tolist() == [[2, 1.5, "Réveil"]]


@pytest.mark.parametrize("limit", [b"        ", b"-2.5    ", b"n/a     ", b"nan     "])
def test_an_unknown_scale_is_said_and_drops_the_unit(tmp_path, limit):
    with pytest.warns(UserWarning, match="scale is unknown"):
        belt = gpuemd.read(saved(tmp_path, (HIGH, limit)))["Thorax"]
    assert belt.unit == ""
    np.testing.assert_allclose(belt.values, X / 2.5 * 32767.5, atol=1.1)


@pytest.mark.parametrize(
    "field, name",
    [
        ("Thórax".encode(), "Thórax"),
        ("Thórax".encode("latin-1"), "Thórax"),
        ("Abdomen activité".encode()[:16], "Abdomen activit"),
        ("Abdomen activité".encode("latin-1"), "Abdomen activité"),
    ],
)
def test_labels_keep_their_accents(tmp_path, field, name):
    assert gpuemd.read(saved(tmp_path, (LABEL, field))).channels == [name]


def test_a_file_that_is_cut_gives_its_whole_records(tmp_path):
    path = saved(tmp_path)
    raw = path.read_bytes()
    path.write_bytes(raw[:-300])
    with pytest.warns(UserWarning, match="first 8 s are read, and 2 s are missing"):
        np.testing.assert_allclose(gpuemd.read(path)["Thorax"].values, X[:800], atol=1e-4)
    for size in (100, 500, 800):
        path.write_bytes(raw[:size])
        with pytest.raises(ValueError, match="cut short"):
            gpuemd.read(path)


def test_an_annotation_channel_may_have_no_samples(tmp_path):
    raw = saved(tmp_path, (256 + 2 * 216 + 8, b"0       ")).read_bytes()
    records = np.frombuffer(raw[768:], np.uint8).reshape(10, -1)[:, :200]
    (tmp_path / "a.edf").write_bytes(raw[:768] + records.tobytes())
    np.testing.assert_allclose(gpuemd.read(tmp_path / "a.edf")["Thorax"].values, X, atol=1e-4)


@given(
    st.integers(-9999, 9999), st.sampled_from(".,"), st.sampled_from([b" ", b"\0"]), st.booleans()
)
def test_a_number_is_read_however_it_is_padded(hundredths, mark, pad, left):
    field = f"{hundredths / 100:g}".replace(".", mark).encode()
    assert number(field.rjust(8, pad) if left else field.ljust(8, pad)) == hundredths / 100


@pytest.mark.parametrize("file", ["belts/quiet.edf", "ordinary/drive17a.edf"])
def test_public_files_match_edfio(data, file):
    recording = gpuemd.read(data / file)
    for signal in edfio.read_edf(data / file).signals:
        np.testing.assert_array_equal(recording[signal.label].values, signal.data)
        np.testing.assert_array_equal(
            recording[signal.label][777:1999], recording[signal.label].values[777:1999]
        )
