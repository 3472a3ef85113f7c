"""Which column of a table of marks says what."""

import re
import warnings
from collections.abc import Mapping

from gpuemd.io.recording import listing
from gpuemd.io.tables.dialect import Dialect
from gpuemd.io.tables.records import keys_of

STAGE = ("stage", "sleep_stage", "sleepstage", "stages", "hypnogram", "hypno")
VAGUE_EVENT = ("event_type", "text", "label", "annotation", "description", "type", "value", "name")
# In order of preference. A table's rows are named by the first of these that it has.
LABELS = {
    "condition": "condition",
    "trial_type": "event",
    "event": "event",
    **dict.fromkeys(STAGE, "stage"),
    **dict.fromkeys(VAGUE_EVENT, "event"),
    "phase": "condition",
}
TIMES = {
    "start": (
        "start", "onset", "start_time", "starttime", "begin", "from", "recording_onset", "time",
        "clock_time", "timestamp", "datetime", "date_time",
    ),
    "stop": ("stop", "stop_time", "end_time", "endtime", "offset", "to"),
    "duration": ("duration", "length"),
    "epoch": ("epoch", "epoch_number", "epoch_no"),
}  # fmt: skip
Roles = Mapping[str, str]  # the key of each role's column


def roles_of(keys: list[str], dialect: Dialect) -> dict[str, str]:
    """What the user stated, and else what the titles say. One role at most names the rows."""
    stated = {role: key for role, key in _stated_keys(dialect).items() if key in keys}
    plain = {re.sub(r"_\(?(clock|elapsed)\)?$", "", key): key for key in reversed(keys)}
    plain = {name: key for name, key in plain.items() if key not in stated.values()}
    roles = {}
    for role, names in TIMES.items():
        if found := [plain[name] for name in names if name in plain]:
            roles[role] = found[0]
    labels = [(role, key) for role, key in stated.items() if role in LABELS.values()]
    labels += [(role, plain[name]) for name, role in LABELS.items() if name in plain]
    stated = {role: key for role, key in stated.items() if role not in LABELS.values()}
    return roles | stated | dict(labels[:1])


def label_role(roles: Roles) -> str | None:
    return next((role for role in roles if role in LABELS.values()), None)


def has_marks(keys: list[str], dialect: Dialect) -> bool:
    """Whether these can be the titles of a table of conditions, events or stages."""
    roles = roles_of(keys, dialect)
    if "condition" in roles:
        return "start" in roles and bool({"stop", "duration"} & set(roles))
    return "stage" in roles or ("event" in roles and "start" in roles)


def name_missing_titles(keys: list[str], roles: Roles, dialect: Dialect, file: str) -> None:
    """A stated title may be meant for another table. It matters where this one has that role."""
    for role, key in _stated_keys(dialect).items():
        if key not in keys and role in roles:
            warnings.warn(
                f"{file} has no column {dialect.columns[role]!r}, so its {role} is taken from "
                f"{roles[role]!r}. It has {listing(keys)}.",
                stacklevel=2,
            )


def _stated_keys(dialect: Dialect) -> dict[str, str]:
    return {role: keys_of([title])[0] for role, title in dialect.columns.items()}
