"""Scored nights as XML: the NSRR's, and Compumedics Profusion's."""

from pathlib import Path
from typing import Any

import pandas as pd

from gpuemd.io.recording import ReadError, event_table, reading
from gpuemd.names import UNSCORED, key, stage_of

KIND = "the XML of the NSRR or of Profusion"


def read_scoring_xml(path: Path) -> pd.DataFrame:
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
    return event_table(row for row in rows if key(row[2]) != "recording start time")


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
