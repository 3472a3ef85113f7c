"""Which channel is which, by name."""

import re

from gpuemd.io.recording import ReadError, Recording, listing
from gpuemd.io.tables.timebase import words

# Each is matched against the name's lower-case words, joined by spaces.
THORAX = r"\b(tho|thx|thor|thora\w*|chest|ribcage|rib cage|rc|brust)\b"
ABDOMEN = r"\b(abd\w*|ab|belly|bauch)\b"
BREATHING = r"\b(resp\w*|rsp|belt|rip|breath\w*|effort|pzt|atmung)\b"
NOT_A_BELT = (
    r"\b(rate|rr|bpm|hr|\w*flow|nasal|oro\w*|therm\w*|co|ecg|ekg|emg|eda|acc\w*|temp\w*|events?|"
    r"quality|status|pressure)\b"
)
ECG = r"\b(ecg|ekg)"
LEAD = r"(lead )?(i{1,3}|v\d?|av[rlf]|ml ?i{1,3}|mcl\d?)"
NOT_A_LEAD = r"\b(rate|hr|rr|bpm|quality|status|peaks?|events?)\b"
PRESSURE = r"\b(abp|art|arterial|bp|fiap|finapres|blood pressure|phase)\b"


def _matching(recording: Recording, pattern: str, unless: str) -> list[str]:
    spelled = {name: " ".join(words(name)) for name in recording}
    return [
        name
        for name, text in spelled.items()
        if re.search(pattern, text) and not re.search(unless, text)
    ]


def find_belts(recording: Recording) -> list[str]:
    """The thorax and the abdomen belt, or the one belt that there is."""
    thorax, abdomen = (_matching(recording, kind, NOT_A_BELT) for kind in (THORAX, ABDOMEN))
    belts = list(dict.fromkeys(thorax + abdomen)) or _matching(recording, BREATHING, NOT_A_BELT)
    if not belts and len(recording.channels) == 1 and not find_ecg(recording):
        belts = _matching(recording, "", NOT_A_BELT)
    if len(belts) == 1 or len(thorax) == len(abdomen) == 1:
        return belts
    problem = (
        "Several channels could be the belt"
        if belts
        else "No channel is named like a breathing belt"
    )
    raise ReadError(
        f"{problem} in {recording.name}. Choose with --belt from "
        f"{listing(belts or recording.channels)}."
    )


def find_ecg(recording: Recording) -> str | None:
    """Lead II if there is one, since its R wave is usually the tallest. Else the first lead."""
    leads = _matching(recording, ECG, NOT_A_LEAD)
    leads += [name for name in recording if re.fullmatch(LEAD, name.lower())]
    return min(leads, key=lambda name: not {"ii", "mlii"} & set(words(name)), default=None)


def find_pressure(recording: Recording) -> str:
    found = _matching(recording, PRESSURE, r"\b(mean|sys\w*|dia\w*)\b") or recording.channels
    if len(found) > 1:
        raise ReadError(
            f"It is not clear which channel of {recording.name} holds the pulse. Choose with "
            f"--channel from {listing(found)}."
        )
    return found[0]
