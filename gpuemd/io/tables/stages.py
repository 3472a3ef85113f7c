"""A column of sleep stages, in whatever code it is written."""

import warnings

import pandas as pd

from gpuemd.io.recording import ReadError, listing
from gpuemd.io.tables.dialect import Dialect
from gpuemd.names import STAGES, UNSCORED, is_artefact, key, stage_of

ASSUMED_CODE = "0=W,1=N1,2=N2,3=N3,4=N3,5=R"  # Rechtschaffen and Kales's
HOW_TO_STATE = "with stage_codes (--stage-codes), such as 0=W,1=N1,2=N2,3=N3,4=R"


def coded(cells: pd.Series, dialect: Dialect) -> pd.Series:
    """The cells, with those of the stated code as stages."""
    return cells.map({cell: dialect.stage_codes.get(_plain(cell), cell) for cell in cells.unique()})


def stage_names(cells: pd.Series, dialect: Dialect, file: str) -> pd.Series:
    """Each cell's stage. A label that is not known is unscored, and so ends the stage before it."""
    cells = coded(cells, dialect)
    digits = cells.map(_plain)[lambda plain: plain.str.fullmatch(r"-?\d+")]
    if len(digits) and dialect.stage_codes:
        raise ReadError(
            f"{file}, line {digits.index[0]}: the stage {digits.iloc[0]!r} is not in the stated "
            f"code. Add it to stage_codes (--stage-codes), as in {digits.iloc[0]}={UNSCORED}."
        )
    if (digits == "4").any() and not (digits == "5").any():
        raise ReadError(
            f"In {file}, stage 4 may be deep sleep or REM: programs differ, and there is no 5. "
            f"State the code {HOW_TO_STATE}."
        )
    names = {c: stage_of(_plain(c), bare=True) if c else UNSCORED for c in cells.unique()}
    if not set(names.values()) & set(STAGES):
        return cells  # the stages of an exercise test, say
    if digits.isin(list("012345")).any():
        warnings.warn(
            f"{file} gives stages as digits, and programs differ on those. They are taken as "
            f"{ASSUMED_CODE}. State the real code {HOW_TO_STATE}.",
            stacklevel=2,
        )
    names |= {cell: cell for cell in names if is_artefact(cell)}
    if odd := [cell for cell, name in names.items() if name is None]:
        warnings.warn(
            f"In {file}, {listing(odd)} is no sleep stage, and is taken as {UNSCORED}. If it is "
            "one, say which with stage_codes (--stage-codes).",
            stacklevel=2,
        )
    return cells.map(names).fillna(UNSCORED)


def _plain(cell: str) -> str:
    """A spreadsheet writes 2 as 2.0."""
    whole, _, fraction = key(cell).replace(",", ".").partition(".")
    return whole if whole.lstrip("-").isdigit() and not fraction.strip("0") else key(cell)
