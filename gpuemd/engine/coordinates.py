"""A pandas index as a coordinate that Zarr and netCDF can hold, and back."""

from __future__ import annotations

import datetime
import json
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

ABOUT = "pandas_index"  # the attribute that holds what the plain values lose


def without_periods(index: pd.Index) -> pd.Index:
    """Periods become their starts. Any other index stays as it is."""
    import pandas as pd

    if not isinstance(index, pd.PeriodIndex):
        return index
    try:
        return index.to_timestamp()
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 counts nanoseconds, which start in 1677
        seconds = index.asfreq("s", how="start").asi8
        return pd.DatetimeIndex(seconds.view("datetime64[s]"), name=index.name)


def plain(index: pd.Index) -> tuple[np.ndarray, dict[str, str]]:
    """The values and the attributes. Zoned times become UTC, and periods their starts."""
    import pandas as pd

    about: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.PeriodIndex):
        about["period"] = index.freqstr
        index = without_periods(index)
    elif getattr(index, "tz", None) is not None:
        about["zone"] = str(getattr(index.tz, "key", index.tz))
        index = index.tz_convert(None)
    elif index.dtype.kind == "O" and all(type(label) is datetime.date for label in index):
        about["date"] = True
        index = pd.Index(np.array(index, "datetime64[s]"))
    values = np.asarray(index)
    if values.dtype.kind == "O" and not hasattr(values[0], "calendar"):  # a climate model's saves
        values = np.array([str(label) for label in values], object)
    return values, {ABOUT: json.dumps(about)}


def is_plain(index: pd.Index) -> bool:
    """Whether xarray saves this index as it is."""
    return getattr(index, "tz", None) is None and not hasattr(index, "to_timestamp")


def restored(index: pd.Index, attrs: dict[str, Any]) -> pd.Index:
    """The index that `plain` took these values and attributes from."""
    import pandas as pd

    if ABOUT not in attrs:
        return index
    about = json.loads(attrs[ABOUT])
    if hasattr(index, "calendar") and about.keys() != {"name"}:  # as xarray reads early dates
        index = pd.Index(np.array([date.isoformat() for date in index], "datetime64[us]"))
    if "period" in about:
        index = index.to_period(about["period"])
    elif "zone" in about:
        index = index.tz_localize("UTC").tz_convert(about["zone"])
    elif "date" in about:
        index = pd.Index(index.date)
    return index.rename(about["name"])
