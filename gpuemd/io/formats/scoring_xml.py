"""Scored nights as XML: the NSRR's, and Compumedics Profusion's."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.io.recording import ReadError, event_table, reading
from gpuemd.names import UNSCORED, key, stage_of

KIND = "the XML of the NSRR or of Profusion"


def read_scoring_xml(path: Path) -> tuple[pd.DataFrame, datetime | None]:
    """The events, and the time of day from which they count, where the file says."""
    from defusedxml import DefusedXmlException, ElementTree

    with reading(path, KIND):
        try:
            root = ElementTree.parse(path).getroot()
        except DefusedXmlException:
            raise ReadError(
                f"{path.name} declares entities, which no scoring file needs. Export it again."
            ) from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        if root.tag not in ("PSGAnnotation", "CMPStudyConfig"):
            raise ReadError(f"{path.name} is not {KIND}. Export its scoring as one of those.")
        rows = [_event(event) for event in root.iterfind("ScoredEvents/ScoredEvent")]
        epoch = _number(root.findtext("EpochLength") or "30")
        rows += [
            (k * epoch, epoch, stage_of(stage.text or "?", bare=True) or UNSCORED)
            for k, stage in enumerate(root.iterfind("SleepStages/SleepStage"))
        ]
        began = _time_of_day(root.findtext("ScoredEvents/ScoredEvent/ClockTime") or "")
    return event_table(row for row in rows if key(row[2]) != "recording start time"), began


def _time_of_day(text: str) -> datetime | None:
    """The NSRR writes a date, which it has made anonymous, and then the time."""
    found = re.search(r"(?:^|\s)(\d\d?)[.:](\d\d)[.:](\d\d)\s*$", text)
    if found is None:
        return None
    hour, minute, second = map(int, found.groups())
    return datetime(1985, 1, 1, hour, minute, second)


def _event(event: Any) -> tuple[float, float, str]:
    # The NSRR gives its own name, a bar, and then the original.
    text = (event.findtext("EventConcept") or event.findtext("Name") or "").partition("|")[0]
    text = text.removesuffix("()").strip()
    if (event.findtext("EventType") or "").startswith("Stages"):
        text = stage_of(text, bare=True) or UNSCORED
    return _number(event.findtext("Start")), _number(event.findtext("Duration") or "0"), text


def _number(text: str) -> float:
    value = float(text.replace(",", "."))
    if not abs(value) < float("inf"):
        raise ValueError(f"{text!r} is no time")
    return value
