"""Modes in whatever the caller has them in: a result, its Dataset, a table, or a bare array."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpuemd.engine.containers import Reading, time_last
from gpuemd.engine.devices import library_of, on_host
from gpuemd.engine.labels import as_numpy, axes_of, like_input
from gpuemd.engine.result import Decomposition, of_series, result_of
from gpuemd.engine.saved import picked_modes
from gpuemd.engine.settings import MAX_MODES, EmdSettings
from gpuemd.engine.signals import check_shape, numbers, without_samples

NO_BACKEND = "none"  # of modes that came without their result


def modes_of(d: Any) -> Decomposition:
    """As a result. Modes that come bare are taken for plain EMD's, with no residue."""
    library = library_of(d)
    if isinstance(d, Decomposition) or (library == "xarray" and hasattr(d, "data_vars")):
        return of_series(d)
    if library == "pandas":
        return _of_table(d)
    if library == "xarray":
        return _of_labelled(d)
    imfs = numbers(d, "The modes")
    check_shape(imfs.shape)
    imfs = imfs[None] if imfs.ndim == 1 else imfs
    if imfs.shape[-2] > min(MAX_MODES, imfs.shape[-1]):
        raise ValueError(
            f"Modes must be (..., mode, time), and {imfs.shape} would be {imfs.shape[-2]:,} modes. "
            "If time is the first axis, transpose them."
        )
    _, about = time_last(imfs[..., 0, :], Reading(axis=-1))
    return _assembled(on_host(imfs), 0, about)


def _of_table(table: Any) -> Decomposition:
    """A column for each mode, as `Decomposition.to_pandas` gives for one signal."""
    table = table.to_frame() if table.ndim == 1 else table
    if table.columns.nlevels > 1:
        raise ValueError("This table holds several signals' modes. Pick one signal's columns.")
    modes = table.drop(columns="residue", errors="ignore")
    imfs, about = time_last(modes, Reading())
    about["frame"] = (table.index,)
    if table.columns.name == "mode" and list(modes) != list(range(1, len(imfs) + 1)):
        about["picked"] = tuple(modes)
    residue = about["clock"].sorted(numbers(table["residue"])) if "residue" in table else 0
    return _assembled(imfs, residue, about)


def _of_labelled(imfs: Any) -> Decomposition:
    if "mode" not in imfs.dims:
        imfs = imfs.expand_dims("mode")
    _, about = time_last(imfs.isel(mode=0, drop=True), Reading())
    *leading, time = about["labels"].dims
    values = about["clock"].sorted(as_numpy(imfs.transpose(*leading, "mode", time)))
    return _assembled(values, 0, about | {"picked": picked_modes(imfs)})


def _assembled(imfs: np.ndarray, residue: Any, about: dict[str, Any]) -> Decomposition:
    *leading, modes, n = imfs.shape
    signals = without_samples((*leading, n), **about)
    imfs = imfs.astype(np.result_type(imfs, float)).reshape(-1, modes, n)
    residue = np.broadcast_to(residue, (len(imfs), n)).astype(imfs.dtype)
    return result_of((imfs, residue, None), None, signals, EmdSettings(), NO_BACKEND)


def by_signal(d: Decomposition) -> np.ndarray:
    """The modes as a NumPy array of (signal, mode, time), in order of time."""
    imfs = d._signals.clock.sorted(as_numpy(d.imfs))
    return imfs.reshape(math.prod(d._signals.shape[:-1]), *imfs.shape[-2:])


def signals_of(d: Decomposition) -> np.ndarray | None:
    """What was decomposed, as (signal, time) in order of time. None if some modes are left out."""
    own = d._signals.on_host()
    if own.rows.size:
        return np.asarray(own.offset + own.scale * own.rows)
    if own.picked is not None:
        return None
    residue = own.clock.sorted(as_numpy(d.residue)).reshape(-1, own.shape[-1])
    return np.asarray(by_signal(d).sum(axis=1) + residue)  # an ensemble's, with a little noise


def like_signal(values: np.ndarray, d: Decomposition) -> Any:
    """(signal, time) values, in order of time, in the container that the signal came in."""
    signals = d._signals
    if signals.frame is None:
        return like_input(values, signals, False)
    import pandas as pd

    *columns, index = axes_of(signals)
    values = like_input(values, replace(signals, labels=None), False)
    return pd.DataFrame(values.T, index, *columns) if columns else pd.Series(values, index)
