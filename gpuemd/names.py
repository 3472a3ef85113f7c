"""Names as people type them: of subjects, recordings, conditions and sleep stages.

Every table finds its subject column here, and every name is matched here.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

# In order of preference: one person may have several recordings.
RECORDING_COLUMNS = ("recording", "recording_id", "record", "file", "filename", "file_name")
PERSON_COLUMNS = tuple(
    f"{word}{end}"
    for word in ("participant", "subject", "patient", "person", "volunteer", "subj", "sub", "nsrr")
    for end in ("_id", "id", "", "_name", "_code", "_number", "_no")
)
VAGUE_COLUMNS = ("name", "id")  # these may as well name or count the rows
ENDING = re.compile(
    r"(\.(edf|rec|bdf|wav|npy|mat|acq|hea|dat|xdfz?|vhdr|h5|hdf5|smrx?|xls[xm]?|ods|parquet|csv|tsv|"
    r"txt|gz))+$"
)
STAGES = ("W", "N1", "N2", "N3", "R")
EPOCH = 30.0  # seconds that one stage is scored for, as the AASM's rules have it
UNSCORED = "unscored"  # it ends a stage, and is none
# Rechtschaffen and Kales's stages 3 and 4 are both N3.
STAGE_WORDS = {
    "W": r"w|wk|wake|awake|wakefulness|wach|s? ?0",
    "N1": r"(n|s|nrem|non ?rem)? ?1",
    "N2": r"(n|s|nrem|non ?rem)? ?2",
    "N3": r"(n|s|nrem|non ?rem)? ?[34]|sws",
    "R": r"r|rem|5",
    UNSCORED: (
        r"\?|u|l|un ?(scored|known|sure|staged)|no ?(stage|score)|m|mt|movement( time)?|6|9|-[12]"
    ),
}
ARTEFACT = re.compile(r"^bad(?![a-z])|art[ei]fa[ck]t")  # the first is MNE's
# An artefact of one of these says nothing against the belt or the ECG.
OTHER_SENSORS = re.compile(
    r"s[ap]o2|co2|oxi|pleth\b|pulse|eeg|eog|emg|temp|pressure|\bph\b|flow|therm|nasal|snor|leg"
)


def key(label: Any) -> Any:
    """What is left of a label without its case, spacing, Unicode form and last full stop."""
    if not isinstance(label, str):
        return label
    words = unicodedata.normalize("NFKC", label).casefold().replace("pnoea", "pnea").split()
    return " ".join(words).removesuffix(".").removesuffix("\u3002").rstrip()


def spelled_as(name: str, labels: Iterable[Any]) -> Any:
    """The label that `name` means, or None. A sleep stage answers to any of its names."""
    labels = list(labels)
    stage = stage_of(name)
    same = [label for label in labels if key(label) == key(name)]
    return next(iter(same), stage if stage in labels else None)


def title_key(title: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(title).lower().strip(" :*.#"))


def subject_column(titles: Iterable[Any], among: Sequence[str] | None = None) -> Any:
    """The title of the column that says whose each row is, or None."""
    keys = {title_key(title): title for title in reversed(list(titles))}
    among = (*RECORDING_COLUMNS, *PERSON_COLUMNS, *VAGUE_COLUMNS) if among is None else among
    return next((keys[name] for name in among if name in keys), None)


def with_recording(table: Any) -> Any:
    """The table, with its subject column called ``recording``. It may have several rows each."""
    column = subject_column(table.columns)
    if column is None or (title_key(column) in VAGUE_COLUMNS and table[column].is_unique):
        return table
    return table.rename(columns={column: "recording"})


def recording_key(name: Any) -> str:
    """A recording's name, without its case, its ending, or zeros that a spreadsheet drops."""
    text = ENDING.sub("", key(str(name)).replace("\\", "/"))
    text = re.sub(r"^'(?=[-+=@])", "", text)  # what keeps a spreadsheet from running a cell
    return str(int(float(text))) if re.fullmatch(r"[0-9]{1,15}(\.0)?", text) else text


def aliases(label: str, name: str, file: str, folder: str) -> tuple[str, ...]:
    """The keys to which a recording answers, the most particular first.

    The last are its BIDS participant, and the folder that a subject's files are in.
    """
    person = name.partition("_")[0]
    options = (label, f"{folder}/{file}", file, name, person, person.removeprefix("sub-"), folder)
    return tuple(dict.fromkeys(map(recording_key, options)))


def stage_of(text: str, bare: bool = False) -> str | None:
    """The sleep stage that `text` names. A digit or a stray letter counts only with `bare`."""
    word = re.sub(r"[_:]|(?<!^)-(?!1$)|(?<=\w)-|^-(?![12]$)", " ", key(str(text)))
    short = " ".join(re.sub(r"sleep|stages?|stadium", " ", word).split())
    if "no stage" in word:
        return UNSCORED
    if not bare and short == word and re.fullmatch(r"-?\d|s ?\d|[lum?]|mt|movement|un\w+", word):
        return UNSCORED if word == UNSCORED else None
    return next((s for s, words in STAGE_WORDS.items() if re.fullmatch(words, short)), None)


def is_artefact(text: Any) -> bool:
    """Whether a mark says that the belt or the ECG cannot be used."""
    word = key(str(text)).replace("_", " ")
    return bool(ARTEFACT.search(word)) and (word[:3] == "bad" or not OTHER_SENSORS.search(word))


def are_artefacts(texts: Any) -> Any:
    """`is_artefact` of a pandas Series. Even an empty one gives booleans."""
    return texts.map(is_artefact).astype(bool)


def with_stage_names(texts: Iterable[str]) -> list[str]:
    """Events' texts, with stages under their usual names. A letter alone makes no sleep study."""
    texts = list(texts)
    stages = {text: stage_of(text) for text in set(texts)}
    # An exercise test has stages 1 and 2 as well.
    vague = re.compile(r"\w|stage\W*\d")
    if all(vague.fullmatch(key(text)) for text, stage in stages.items() if stage in STAGES):
        return texts
    return [stages[text] or text for text in texts]
