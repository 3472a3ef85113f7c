"""What a user can state about tables of marks, where a file does not say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from gpuemd.names import STAGES, UNSCORED, is_artefact, key, stage_of

Pairs: TypeAlias = str | Mapping[Any, Any] | None  # a mapping, or text such as "a=b,c=d"
ROLES = ("condition", "event", "stage", "start", "stop", "duration", "epoch", "recording")
OTHER_NAMES = {
    "subject": "recording",
    "participant": "recording",
    "time": "start",
    "onset": "start",
    "end": "stop",
    "text": "event",
    "label": "event",
}


@dataclass(frozen=True)
class Dialect:
    encoding: str | None = None
    stage_codes: Mapping[str, str] = field(default_factory=dict)  # by the `key` of a cell
    columns: Mapping[str, str] = field(default_factory=dict)  # each role's title


PLAIN = Dialect()


def dialect_of(encoding: str | None, stage_codes: Pairs = None, columns: Pairs = None) -> Dialect:
    codes = {}
    for code, name in _pairs(stage_codes, "stage_codes (--stage-codes)", "0=W,1=R,2=N1").items():
        stage = stage_named(name)
        if stage is None:
            raise ValueError(
                f"In stage_codes (--stage-codes), {name!r} is no sleep stage. Use "
                f"{', '.join(STAGES)}, {UNSCORED} or artefact."
            )
        codes[key(code)] = stage
    titles = {}
    for role, title in _pairs(columns, "columns (--columns)", "stage=staging").items():
        role = OTHER_NAMES.get(key(role), key(role))
        if role not in ROLES:
            raise ValueError(
                f"In columns (--columns), {role!r} is no kind of column. Put one of "
                f"{', '.join(ROLES)} before the =, and the table's own title after it."
            )
        titles[role] = title
    return Dialect(encoding, codes, titles)


def stage_named(name: str) -> str | None:
    """The stage that a code's meaning names. A digit names none, as it is only another code."""
    if name.lstrip("-").isdigit():
        return None
    if is_artefact(name):
        return "artefact"
    if key(name) == "indeterminate":
        return UNSCORED
    return stage_of(name, bare=True)


def _pairs(given: Pairs, option: str, example: str) -> dict[str, str]:
    if not isinstance(given, str):
        return {str(name): str(value) for name, value in (given or {}).items()}
    pairs = {}
    for item in filter(str.strip, given.split(",")):
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value or name in pairs:
            raise ValueError(
                f"{option} takes pairs such as {example}, each name once, and not {item.strip()!r}."
            )
        pairs[name] = value
    return pairs
