"""Which channel is which, by name."""

import re
import unicodedata
from dataclasses import replace
from itertools import combinations

from gpuemd.io.recording import Channel, ReadError, Recording, UnknownChannel, listing
from gpuemd.io.tables.timebase import words

# Each is matched against the name's lower-case words, without accents and joined by spaces.
THORAX = (
    r"\b(tho|thx|thor|th?ora\w*|chest|ribcage|rib cage|rc|brust\w*|borst\w*|poitrine|petto|pecho|"
    r"peito|bryst\w*|brost\w*|rinta\w*|klatka|hrudnik|mellkas|gogus|груд\w*|θωρα\w*)\b"
)
ABDOMEN = (
    r"\b(abd\w*|ab|addom\w*|belly|bauch\w*|buik\w*|ventre|vientre|pancia|barriga|buk|mage|mave|"
    r"vatsa\w*|brzuch\w*|bricho|karin|живот\w*|брю\w*|κοιλι\w*)\b"
)
BREATHING = (
    r"\b(resp\w*|rsp|belt|rip|breath\w*|effort|pzt|atmung|atem\w*|adem\w*|andning\w*|oddech\w*|"
    r"hengitys\w*|esfuerzo|sforzo|дых\w*)\b"
)
NOT_A_BELT = (
    r"\b(rate|rr|bpm|hr|freq\w*|\w*flow|flux|flujo|flusso|\w*fluss|nasal\w*|oro\w*|therm\w*|co|ecg|"
    r"ekg|emg|eda|acc\w*|temp\w*|events?|quality|status|pressure|phase|position)\b"
)
ECG = r"\b(ecg|ekg|экг)"
LEAD = r"(lead )?(i{1,3}|v\d?|av[rlf]|ml ?i{1,3}|mcl\d?)"
ELECTRODE = r"(ecg|ekg)\W*_?(\d|[lr]a?|ll|left|right|[+-])"
NOT_A_LEAD = r"\b(rate|hr|rr|bpm|quality|status|peaks?|events?|imp\w*)\b"
POSITION = (
    r"\b(pos|posn|position\w*|posture|body ?pos\w*|pos ?angle|lage|korperlage|houding|posicion|"
    r"postura|posizione)\b"
)
NOT_A_POSITION = r"\b(pressure|airway|jaw|eye|head|leg|limb|mask|x|y|z|quality|status)\b"
ACCELERATION = r"\b(acc|accel\w*|acc ?[xyz]|[xyz] axis|beschleunigung\w*)\b"
NOT_ON_THE_TRUNK = r"\b(wrist|ankle|leg|arm|hand|foot|head|gyro\w*|quality|status)\b"
GRAVITY = {"g": 1.0, "mg": 1000.0, "m/s2": 9.81, "m/s^2": 9.81, "m/s/s": 9.81}
MOST_BELTS = 8  # each is tried, which takes a second or two
PRESSURE = r"\b(abp|art|arterial|bp|fiap|finapres|blood pressure|phase)\b"
ARTERIAL = r"\b(abp|art|arterial|bp|fiap|rebap|finapres|blood pressure)\b"
STROKE_VOLUME = r"\b(sv|svi|stroke)\b"


def _spelled(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name)
    return " ".join(words("".join(c for c in letters if not unicodedata.combining(c))))


def _matching(recording: Recording, pattern: str, unless: str, kinds: bool = False) -> list[str]:
    """With `kinds`, a channel's other names count too, such as the type of its stream."""
    spelled = {
        c.name: _spelled(" ".join((c.name, *c._aliases * kinds))) for c in recording._signals
    }
    return [
        name
        for name, text in spelled.items()
        if re.search(pattern, text) and not re.search(unless, text)
    ]


def find_belts(recording: Recording) -> list[str]:
    """Every channel that could be the belt, the thorax first."""
    thorax, abdomen = (_matching(recording, kind, NOT_A_BELT) for kind in (THORAX, ABDOMEN))
    belts = list(dict.fromkeys(thorax + abdomen)) or _matching(recording, BREATHING, NOT_A_BELT)
    belts = belts or _matching(recording, f"{THORAX}|{ABDOMEN}|{BREATHING}", NOT_A_BELT, kinds=True)
    if not belts and len(recording.channels) == 1 and not find_leads(recording):
        belts = _matching(recording, "", NOT_A_BELT)
    if 1 <= len(belts) <= MOST_BELTS:
        return belts
    problem = (
        "Too many channels could be the belt"
        if belts
        else "No channel is named like a breathing belt"
    )
    raise ReadError(
        f"{problem} in {recording.name}. Choose with --belt from "
        f"{listing(belts or recording.channels)}."
    )


def is_pair(recording: Recording, belts: list[str]) -> bool:
    """Whether these are the one thorax belt and the one abdomen belt."""
    return [[belt] for belt in belts] == [
        _matching(recording, kind, NOT_A_BELT) for kind in (THORAX, ABDOMEN)
    ]


def find_leads(recording: Recording) -> list[str]:
    """Every ECG, and then the differences of those that are named like electrodes.

    Lead II comes first, since its R wave is usually the tallest.
    """
    leads = _matching(recording, ECG, NOT_A_LEAD)
    leads += [name for name in recording if re.fullmatch(LEAD, name.lower())]
    leads = leads or _matching(recording, ECG, NOT_A_LEAD, kinds=True)
    leads.sort(key=lambda name: not {"ii", "mlii"} & set(words(name)))
    electrodes = [recording[name] for name in leads if re.fullmatch(ELECTRODE, name.lower())]
    pairs = combinations(electrodes[:3], 2)
    return leads + [f"{a.name} - {b.name}" for a, b in pairs if (a.fs, a.unit) == (b.fs, b.unit)]


def lead_of(recording: Recording, name: str) -> Channel:
    """A channel, or the difference of two, as in "ECG1 - ECG2"."""
    try:
        return recording[name]
    except UnknownChannel:
        if name.count(" - ") != 1:
            raise
    a, b = (recording[part] for part in name.split(" - "))
    if (a.fs, a.unit) != (b.fs, b.unit):
        raise ValueError(f"{a.name!r} and {b.name!r} differ in rate or unit. Name one as the ECG.")
    name = f"{a.name} - {b.name}"
    size = min(a.size, b.size)
    return replace(a, name=name, size=size, _reader=lambda i, j: a[i:j] - b[i:j])


def find_position(recording: Recording) -> str | None:
    """The channel that tells how the body lies. A code comes before an angle."""
    found = sorted(
        _matching(recording, POSITION, NOT_A_POSITION), key=lambda n: is_angle(recording[n])
    )
    return found[0] if found else None


def find_axes(recording: Recording) -> list[str]:
    """Up to three axes of an accelerometer, fast enough to show steps."""
    names = _matching(recording, ACCELERATION, NOT_ON_THE_TRUNK)
    return [name for name in names if recording[name].fs >= 8][:3]


def gravity_in(unit: str) -> float:
    """One g in this unit, or 0 where it is not known."""
    return GRAVITY.get(unicodedata.normalize("NFKC", unit).lower().replace(" ", ""), 0.0)


def is_angle(channel: Channel) -> bool:
    return bool(re.search(r"°|\bdeg|angle|winkel", f"{channel.name} {channel.unit}".lower()))


def is_pressure(channel: Channel) -> bool:
    """Whether its name says arterial pressure, and nothing that a monitor works out from it."""
    name = _spelled(channel.name)
    return bool(re.search(ARTERIAL, name) and not re.search(STROKE_VOLUME, name))


def find_pressure(recording: Recording) -> str:
    found = _matching(recording, PRESSURE, r"\b(mean|sys\w*|dia\w*)\b") or recording.channels
    if len(found) > 1:
        raise ReadError(
            f"It is not clear which channel of {recording.name} holds the pulse. Choose with "
            f"--channel from {listing(found)}."
        )
    return found[0]
