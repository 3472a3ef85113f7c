"""BIDS physio: a table without a header, described by JSON files."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from gpuemd.io.recording import ReadError, Recording, event_table, reading
from gpuemd.io.tables.columns import read_columns
from gpuemd.io.tables.signals import from_columns, stem
from gpuemd.io.tables.text import read_text


def read_bids(path: Path, text: str, sidecars: list[Path]) -> Recording:
    """Columns without a header, described by JSON files. Times count from the first sample."""
    with reading(sidecars[-1], "a BIDS description with SamplingFrequency and Columns"):
        about = {k: v for sidecar in sidecars for k, v in json.loads(read_text(sidecar)).items()}
        fs, names, origin = (
            float(about["SamplingFrequency"]),
            list(about["Columns"]),
            float(about.get("StartTime", 0)),
        )
    if (found := text.lstrip("\n").partition("\n")[0].count("\t") + 1) != len(names):
        raise ReadError(
            f"{path.name} has {found} columns, but {sidecars[-1].name} names {len(names)}. "
            "Correct its Columns."
        )
    columns = [
        replace(c, unit=about.get(c.name, {}).get("Units", ""))
        for c in read_columns(text, path.name, names)
    ]
    recording = from_columns(stem(path), path.name, columns, fs, use_time=False)
    marks = path.with_name(re.sub(r"(_recording-[^_]+)?_physio$", "", stem(path)) + "_events.tsv")
    if not marks.exists():
        return recording
    with reading(marks, "a BIDS table of events"):
        table = pd.read_csv(marks, sep="\t").dropna(subset="onset")
        kinds = table.get("trial_type", pd.Series("", table.index)).fillna("")
        return replace(
            recording,
            events=event_table(
                zip(table.onset - origin, table.duration.fillna(0), kinds, strict=True)
            ),
        )


def bids_sidecars(path: Path) -> list[Path]:
    """The JSON files that describe `path`, from the most general to its own."""
    parts, found = set(stem(path).split("_")), []
    if "physio" in parts:
        for folder in path.resolve().parents[:4]:
            matching = [p for p in folder.glob("*physio.json") if set(p.stem.split("_")) <= parts]
            found += sorted(matching, key=lambda p: -len(p.stem))
            if (folder / "dataset_description.json").exists():
                break
    return found[::-1]
