"""The same signals in each format. No library writes XDF, so that follows its specification."""

import struct

import numpy as np
import pandas as pd
import pytest

FS = 250
MARK = 12.0, "tilt"


def xdf_chunk(tag, content, stream=None):
    body = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
    return struct.pack("<BI", 4, len(body)) + body


def xdf_stream(number, name, rate, stamps, rows, offset=0.0, kind=""):
    """`offset` is how far the stream's own clock is behind the recorder's."""
    text = isinstance(rows[0], str)
    label = f"<channels><channel><label>{name}</label><unit>mV</unit></channel></channels>"
    about = (
        f"<info><name>{name}</name><channel_count>1</channel_count><nominal_srate>{rate}"
        f"</nominal_srate><channel_format>{'string' if text else 'double64'}</channel_format>"
        f"<type>{kind}</type><desc>{label}</desc></info>"
    )
    samples = b"".join(
        struct.pack("<Bd", 8, stamp - offset)
        + (struct.pack("<BB", 1, len(row)) + row.encode() if text else struct.pack("<d", row))
        for stamp, row in zip(stamps, rows, strict=True)
    )
    clock = [struct.pack("<dd", 5000 + t - offset, offset) for t in range(0, 45, 5)]
    return b"".join(
        [
            xdf_chunk(2, about.encode(), number),
            xdf_chunk(3, struct.pack("<BI", 4, len(rows)) + samples, number),
            *(xdf_chunk(4, reading, number) for reading in clock),
            xdf_chunk(6, b"<info><sample_count>0</sample_count></info>", number),
        ]
    )


def write_xdf(path, *streams):
    path.write_bytes(
        b"XDF:" + xdf_chunk(1, b"<info><version>1.0</version></info>") + b"".join(streams)
    )


def xdf(path, signals):
    streams = [
        xdf_stream(i, name, FS, 5000 + np.arange(len(x)) / FS, x, offset=700.0 * i)
        for i, (name, x) in enumerate(signals.items(), 1)
    ]
    write_xdf(path, *streams, xdf_stream(9, "Markers", 0, [5000 + MARK[0]], [MARK[1]]))


def vhdr(path, signals):
    import pybv

    pybv.write_brainvision(
        data=1e-3 * np.array(list(signals.values())), sfreq=FS, ch_names=list(signals), unit="mV",
        fname_base=path.stem, folder_out=path.parent, resolution=0.1,
        events=[{"onset": round(MARK[0] * FS), "description": MARK[1], "type": "Comment"}],
    )  # fmt: skip


def h5(path, signals):
    import h5py

    with h5py.File(path, "w") as file:
        device = file.create_group("00:07:80:3B:46:61")
        device.attrs["sampling rate"] = FS
        for i, (name, x) in enumerate(signals.items(), 1):
            device[f"raw/channel_{i}"] = x[:, None]
            device[f"raw/channel_{i}"].attrs.update(sensor=name, label=f"A{i}")
        device["raw/nSeq"] = np.arange(len(x))[:, None] % 16


def smr(path, signals):
    """By the library of Spike2's maker."""
    son = pytest.importorskip("sonpy", reason="sonpy is not built for this Python")
    file = son.SonFile(str(path), nChans=32)
    file.SetTimeBase(1e-5)
    step = round(1e5 / FS)
    for i, name in enumerate(signals):
        file.SetWaveChannel(i, step, son.DataType.RealWave, FS)
        file.SetChannelTitle(i, name)
        file.SetChannelUnits(i, "mV")
    file.SetTextMarkChannel(5, 1, 32)
    file.SetBuffering(-1, 2**15, 0)
    for i, x in enumerate(signals.values()):
        assert file.WriteFloats(i, x.astype(np.float32), 0) >= 0
    mark = son.TextMarker(MARK[1], round(MARK[0] * 1e5))
    file.WriteTextMarks(5, np.array([mark]))
    del file


smrx = smr


def frame(signals):
    table = pd.DataFrame({f"{name} (mV)": x for name, x in signals.items()})
    return table.set_axis(pd.Index(np.arange(len(table)) / FS, name="time (s)"))


def xlsx(path, signals):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["seated"]}).to_excel(book, sheet_name="Notes")
        frame(signals).to_excel(book, sheet_name="Data", startrow=2, startcol=1)


def parquet(path, signals):
    frame(signals).to_parquet(path)
