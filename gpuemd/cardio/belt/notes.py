"""What a user should know about a result, beyond its flags."""

import pandas as pd

from gpuemd.cardio.flags import ABSENT, EXCLUDED, NO_HEARTBEAT
from gpuemd.cardio.settings import REVISIONS
from gpuemd.cardio.stats.tables import turn_times

NOTES = {
    "dead ECG": "The ECG is unusable: it shows no clear beats. They were sought in the belt.",
    "dead ECG, slow belt": (
        "The ECG is unusable: it shows no clear beats, and the belt is sampled too slowly to find "
        "them without it. Try another lead."
    ),
    "patchy ECG": "The ECG is unusable in parts, which count as gaps.",
    "doubled beats": (
        "Many R times come in pairs that are too close for a heart, as when pacing spikes or T "
        "waves are counted. The heart rate is then too high, and the intervals of the sizes are "
        "widened. Correct the R times, or give the ECG itself."
    ),
    "leak removed": "The ECG leaks into the belt. The leak was fitted and removed.",
    "spike removed": (
        "The ECG leaks into the belt. Its spike was removed, but its T wave may bias the sizes. "
        "Give the ECG's own samples to remove all of it."
    ),
    "sine": (
        "The beat is nearly a sine, as behind a low-pass filter. Its size is then too low, and "
        "depends on the heart rate. If you know the filter, state it with low_pass (--low-pass)."
    ),
}
CAUSES = {
    "no breathing": "The belt shows no breathing. Check that it was on, and the channel's name.",
    "rhythmic movement": (
        "The belt's steady wave may be rhythmic movement, such as walking or cycling, and no "
        "heartbeat can be told from it. Measure at rest, and with a clean ECG."
    ),
    "ECG leak": (
        "The ECG leaks into the belt, and no heartbeat can be told from that leak. Check the "
        "belt's cable and shielding. A leak is removed best with the ECG's own samples."
    ),
}
ALL_EXCLUDED = (
    "Every beat lies in a time that was marked to be left out. Check the marks, or pass "
    "keep_artefacts (--keep-artefacts)."
)
MOST_NAMED = 6  # turns whose times a note gives
NAMED_SHARE = 0.2  # of the beats; a cause that takes more is named


class ResultWarning(UserWarning):
    """One of a result's notes."""


def sentences(notes: tuple[str, ...], beats: pd.DataFrame) -> tuple[str, ...]:
    """The windows' notes as text, after the cause of a missing heartbeat where it is known."""
    if (beats.flag == EXCLUDED).any() and beats.flag.isin(ABSENT).all():
        return (ALL_EXCLUDED,)
    shares = beats.flag[~beats.flag.isin(ABSENT)].value_counts(normalize=True)
    causes = [flag for flag in NO_HEARTBEAT if flag in CAUSES and shares.get(flag, 0) > NAMED_SHARE]
    return (*(CAUSES[flag] for flag in causes), *(NOTES[note] for note in notes), *_turns(beats))


def outdated(method: str, revision: int) -> tuple[str, ...]:
    """The note on a stored result that today's method would not give."""
    if revision == REVISIONS[method]:
        return ()
    return (
        f"This result is from revision {revision} of the method, and this gpuemd has revision "
        f"{REVISIONS[method]}. Do not compare it with results of another. Measure anew with: "
        "gpuemd run STORE",
    )


def _turns(beats: pd.DataFrame) -> list[str]:
    times = turn_times(beats)
    if not len(times) or beats.stroke_volume.isna().all():
        return []
    when = f"at {', '.join(f'{time:.0f}' for time in times)} s"
    return [
        f"The body seems to turn {when if len(times) <= MOST_NAMED else f'{len(times)} times'}. "
        "A turn can change the belt's gain, so sizes before and after it share no scale. The "
        "column posture numbers the times between turns."
    ]
