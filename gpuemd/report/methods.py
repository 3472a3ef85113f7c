"""A paragraph for a paper's methods section: what was used for these recordings, and no more."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from gpuemd._version import __version__
from gpuemd.analysis.procedure import Procedure
from gpuemd.cardio.pulse.reference import KINDS
from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cardio.stats.comparable import LACKS
from gpuemd.cardio.stats.contrast import NOTES

# Every report says this. The figures are those of docs/accuracy.md.
WHAT_IT_MEASURES = (
    "A belt measures how far the body's wall moves with each heartbeat, which follows stroke "
    "volume but also the lungs and the muscles. In 33 excerpts of sleep, its change from quiet to "
    "deep breathing lay 9.5 points from that of arterial pressure in the median, where a guess of "
    "no change lay 4.1, and 88% of its intervals held the pressure's change."
)
TESTED = (
    "The software has been tested in simulation, on real belts with a known heartbeat put in, and "
    "against arterial pressure in sleep, but not against a measured stroke volume."
)
# A paragraph lists each of these that it names.
SOURCES = {
    "Abdulhay et al. 2022": (
        "Stroke volume estimation from respiratory inductive plethysmography: double empirical "
        "decomposition"
    ),
    "Brunner and Hofer 2023": "J. Open Source Softw. 8, 5411",
    "Cochrane and Orcutt 1949": "J. Am. Stat. Assoc. 44, 32-61",
    "Fontecave-Jallon, Guméry et al. 2013": "Int. J. E-Health Med. Commun. 4, 12-22",
    "Fontecave-Jallon, Videlier et al. 2013": "Physiol. Meas. 34, 1085-1101",
    "Liljestrand and Zander 1928": "Z. Gesamte Exp. Med. 59, 105-122",
    "Pan and Tompkins 1985": "IEEE Trans. Biomed. Eng. 32, 230-236",
    "Welch 1947": "Biometrika 34, 28-35",
    "Wu and Huang 2009": "Adv. Adapt. Data Anal. 1, 1-41",
    "Yeh et al. 2010": "Adv. Adapt. Data Anal. 2, 135-156",
}
CEEMD = "a complementary ensemble empirical mode decomposition (Yeh et al. 2010)"
SLEEPECG = "SleepECG (Brunner and Hofer 2023), which follows Pan and Tompkins 1985"
TIMINGS = {
    "ecg": f"Beats were timed by the ECG's R peaks, found with {SLEEPECG}.",
    "r_times": "Beats were timed by R peaks that were found beforehand.",
    "belt": f"Beats were found in the belt itself, in the modes of {CEEMD}.",
    "ecg, then belt": (
        f"R peaks were sought with {SLEEPECG}. Where the ECG was unusable, beats were found in the "
        f"belt itself, in the modes of {CEEMD}."
    ),
}
FROM_CURVE = "A beat's size was the height of the heart's part of the belt, which was taken as"
METHODS = {
    "adaptive": (
        "Each beat's size was a multiple of a common shape, fitted by generalised least squares "
        "with an autoregressive model of the belt's noise (Cochrane and Orcutt 1949). In every "
        "mean, each beat's own size was weighted by its own error."
    ),
    "double": (
        f"{FROM_CURVE} modes of an ensemble empirical mode decomposition (Wu and Huang 2009), with "
        "a second decomposition of those that mix heart and breath (Abdulhay et al. 2022)."
    ),
    "scored": (
        f"{FROM_CURVE} the run of modes, of {CEEMD}, that best shows an ejection "
        "(Fontecave-Jallon, Videlier et al. 2013)."
    ),
    "fixed": f"{FROM_CURVE} modes 3 to 6 of {CEEMD} (Fontecave-Jallon, Guméry et al. 2013).",
    "tcg": (
        f"{FROM_CURVE} the average of neighbouring beats behind a band-pass filter "
        "(thoracocardiography, as described by Abdulhay et al. 2022)."
    ),
}
FIRST_WITH_WAVES = 4  # the revision that brought lung volumes and each beat's wave


@dataclass(frozen=True, eq=False)
class Questions:
    """What was asked of the beats. The tables have the rows of all recordings."""

    conditions: pd.DataFrame | None = None
    responses: pd.DataFrame | None = None
    match_lung_volume: bool | None = None  # None where it is not known
    over_subjects: bool = False
    between_groups: bool = False
    has_slopes: bool = False
    within: str | None = None


@dataclass(frozen=True)
class Paragraph:
    text: str
    sources: list[str]


def methods_paragraph(procedures: Sequence[Procedure], questions: Questions) -> Paragraph:
    """With a procedure for each recording. A sentence that holds for only some says how many."""
    steps: list[Callable[[Procedure], str]] = [
        _software,
        lambda done: _sensor(done.settings),
        lambda done: TIMINGS.get(done.timing, ""),
        _own_marks,
        _method,
        lambda done: "A leak of the ECG into the belt was removed." if done.leak_removed else "",
        _scale,
        _reference,
    ]
    sentences = []
    for step in steps:
        for sentence, count in Counter(map(step, procedures)).items():
            if sentence and count < len(procedures):
                sentence = f"In {count:,} of {len(procedures):,} recordings: {sentence}"
            sentences.append(sentence)
    sentences += _comparisons(procedures, questions)
    text = " ".join(filter(None, [*sentences, TESTED]))
    return Paragraph(text, [f"{name}, {where}" for name, where in SOURCES.items() if name in text])


def _software(done: Procedure) -> str:
    revision = f", revision {done.revision}" if done.revision else ""
    return (
        f"Stroke volume was estimated from the breathing belt with gpuemd {__version__} "
        f"(method “{done.settings.method}”{revision})."
    )


def _sensor(settings: StrokeVolumeSettings) -> str:
    undone = []
    if settings.high_pass:
        undone.append(f"high-pass filter at {settings.high_pass:g} Hz")
    if settings.low_pass:
        order = settings.low_pass_order
        undone.append(f"low-pass filter of order {order} at {settings.low_pass:g} Hz")
    if settings.piezo:
        undone.append("piezoelectric response")
    return f"The belt was corrected for its {' and its '.join(undone)}." if undone else ""


def _own_marks(done: Procedure) -> str:
    sentences = []
    if done.has_excluded:
        sentences.append("Beats in times that were marked for exclusion were left out.")
    if done.has_stated_turns:
        sentences.append("The changes of posture that the software found were corrected.")
    return " ".join(sentences)


def _method(done: Procedure) -> str:
    settings = done.settings
    text = METHODS[settings.method]
    if settings.method in ("double", "scored", "fixed"):
        unit = "members" if settings.method == "double" else "pairs of members"
        text += f" The ensemble had {settings.members:,} {unit}."
    if settings.paper_modes:
        text += " The modes were those that the paper names."
    return text if settings.method == "adaptive" else f"{text} Flagged beats were left out."


def _scale(done: Procedure) -> str:
    if done.calibrated:
        return "The belt's signal was calibrated to mL."
    return "The belt was not calibrated, so only changes within a recording were read."


def _reference(done: Procedure) -> str:
    return f"The reference was {KINDS[done.reference]}." if done.reference else ""


def _comparisons(procedures: Sequence[Procedure], questions: Questions) -> list[str]:
    conditions = questions.conditions
    if conditions is None and questions.responses is None:
        return []
    sentences = []
    if conditions is not None:
        sentences.append("A condition's change was the ratio of its mean to the baseline's.")
        sentences += _allowances(conditions)
    if questions.responses is not None:
        sentences.append(
            "Responses were means over events, each against the time before it, with 95% intervals "
            "from leaving events out in turn."
        )
    current = [done for done in procedures if done.revision >= FIRST_WITH_WAVES]
    if any(done.settings.method == "adaptive" for done in current):
        sentences.append(
            "Sizes were corrected for shifts of the beat in time, and intervals were widened where "
            "its shape changed."
        )
        if questions.match_lung_volume is not None:
            verb = "were" if questions.match_lung_volume else "were not"
            sentences.append(f"Beats {verb} brought to the same lung volume.")
    if questions.within is not None:
        sentences.append(f"Only {questions.within} was analysed.")
    if questions.over_subjects:
        sentences.append("In the cohort's means each subject counted once (Student's intervals).")
    if questions.between_groups:
        sentences.append("Differences between groups have the intervals of Welch 1947.")
    if questions.has_slopes:
        sentences.append("Slopes over subjects were fitted by ordinary least squares.")
    return sentences


def _allowances(conditions: pd.DataFrame) -> list[str]:
    """What the rows' own notes say that their intervals allow for."""
    notes = " ".join(conditions.get("note", pd.Series(dtype=str)).dropna().unique())
    sentences = []
    if NOTES["drift"] in notes or NOTES["parts"] in notes:
        sentences.append("Its 95% interval allowed for the recording's own drift.")
    if NOTES["turn"] in notes:
        sentences.append("Across a change of posture, it allowed for a new gain of the belt.")
    if NOTES["held"] in notes:
        sentences.append("The belt's gain was assumed to hold across changes of posture.")
    if LACKS in notes:
        sentences.append("Results of earlier revisions allowed for no change of lungs or shape.")
    return sentences
