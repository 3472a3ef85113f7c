"""BrainVision, through MNE: a header, with files of samples and of markers beside it."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.io.blocks import with_pauses
from gpuemd.io.formats.objects import from_raw
from gpuemd.io.recording import Channel, ReadError, Recording, reading

KIND = "a BrainVision recording"
FILES = {"DataFile": ".eeg", "MarkerFile": ".vmrk"}
BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
SEGMENT = re.compile(r"(?m)^Mk\d+=New Segment,[^,\n]*,(\d+),[^,\n]*,[^,\n]*,?(\d{20})?")


def read_brainvision(header: Path) -> Recording:
    import mne

    text = _text(header)
    fields = dict(re.findall(r"(?m)^(\w+)=(.*?)\s*$", text.partition("[Coordinates]")[0]))
    samples, markers = (_beside(header, fields.get(key, ""), end) for key, end in FILES.items())
    if samples is None:
        raise ReadError(f"{header.name} needs {fields.get('DataFile')}. Put it beside the header.")
    with reading(header, KIND), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of electrodes' places, and of filters
        names = {"data_fname": str(samples), "marker_fname": str(markers) if markers else False}
        raw = mne.io.read_raw_brainvision(header, overrides=names, verbose="error")
        marks = _text(markers) if markers else ""
        last = max(map(int, re.findall(r"(?m)^Mk\d+=[^,]*,[^,]*,(\d+)", marks)), default=0)
        frame = BYTES.get(fields.get("BinaryFormat", ""), 0) * len(raw.ch_names)
        size = samples.stat().st_size
        promised = max(last - 1, int(fields.get("DataPoints") or 0))
        if frame and (size % frame or size // frame < promised):
            raise ReadError(f"{samples.name} is cut short (truncated). Copy it again.")

    recording = from_raw(raw, header.stem)
    channels = tuple(
        _in_own_unit(channel, fields.get(f"Ch{i + 1}", ""), raw.info["chs"][i]["range"])
        for i, channel in enumerate(recording._signals)
    )
    events = recording.events[~recording.events.text.str.startswith("New Segment/")]
    events = events.assign(
        text=events.text.str.removeprefix("Comment/"),
        duration=events.duration.where(events.duration > 1.5 / raw.info["sfreq"], 0.0),
    )
    recording = Recording(header.stem, channels, events.reset_index(drop=True))
    segments = {1: ""} | {int(at): stamp for at, stamp in SEGMENT.findall(marks)}
    if len(segments) == 1:
        return recording
    stored = (np.array(list(segments)) - 1) / raw.info["sfreq"]
    clock = pd.to_datetime(list(segments.values()), format="%Y%m%d%H%M%S%f", errors="coerce")
    return with_pauses(recording, stored, (clock - clock[0]).total_seconds().to_numpy(), stored)


def _text(path: Path) -> str:
    raw = path.read_bytes()
    return raw.decode("utf-8" if b"=UTF-8" in raw else "cp1252", errors="replace")


def _beside(header: Path, named: str, ending: str) -> Path | None:
    """People rename the three files, and the header still gives the old names."""
    options = (header.with_suffix(Path(named).suffix or ending), header.parent / named)
    return next((option for option in options if option.is_file()), None)


def _in_own_unit(channel: Channel, entry: str, scale: float) -> Channel:
    """MNE gives SI units. An entry is a name, a reference, a resolution and perhaps a unit."""
    unit = [*entry.split(","), "", "", ""][3].strip() or "µV"
    return replace(channel, unit=unit, _reader=lambda a, b: channel._reader(a, b) / scale)
