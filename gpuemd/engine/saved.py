"""A result as an xarray Dataset, and back. Both take the fields of `Decomposition` by name.

An ensemble's sums follow from its means and errors. So to grow again it needs only its input, its
members' numbers, and any checks of its grids.
"""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuemd.engine import coordinates
from gpuemd.engine.batching.plan import make_plan
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.clock import Clock
from gpuemd.engine.containers import clock_along
from gpuemd.engine.devices import library_of, on_host
from gpuemd.engine.labels import as_numpy, bare, labelled
from gpuemd.engine.settings import EmdSettings, VmdSettings
from gpuemd.engine.signals import prepare, without_samples

if TYPE_CHECKING:
    import xarray as xr

INPUT = "input_signal"
CHECKS = ("check_sum", "check_squares")
BY_MODE = ("sifts", "converged", "masks")


def to_dataset(d: dict[str, Any]) -> xr.Dataset:
    import xarray as xr

    signals = d["_signals"].on_host()
    sums = d.get("_sums")
    arrays = {name: bare(d[name]) for name in ("imfs", "residue", "stderr") if d[name] is not None}
    always = {name: getattr(d["settings"], name) for name in ("exact", "shared_noise")}
    attrs = {"settings": json.dumps(d["settings"].stated() | always), "backend": d["backend"]}
    if d["_is_rolling"]:
        attrs["rolling"] = 1
    # The count of all modes, which shows if some are cut away later. 0 if some have been already.
    attrs["modes"] = 0 if signals.picked else d["imfs"].shape[-1 - signals.dimensions]
    if signals.labels is not None or signals.frame is not None:
        attrs["times"] = signals.clock.reading
    if d.get("_masking"):
        attrs["masking"] = json.dumps([d["_masking"][0].tolist(), d["_masking"][1]])
    if sums is not None:
        members = [[span.start, span.stop] for span in d["_members"]]
        state = {"members": members, "checks": sums.checks, "shape": d["imfs"].shape}
        attrs["ensemble"] = json.dumps(state)
        more = {INPUT: (signals.offset + signals.scale * signals.rows).reshape(signals.shape)}
        for k, name in enumerate(CHECKS if sums.checks else ()):
            more[name] = on_host(sums.gaps)[:, k].reshape(d["imfs"].shape)
        arrays |= {name: signals.clock.unsorted(values) for name, values in more.items()}
    variables: dict[str, Any] = {
        name: labelled(
            values if library_of(values) == "dask" else on_host(values),
            signals,
            values.ndim > len(signals.shape),
        )
        for name, values in arrays.items()
    }
    dims = variables["imfs"].dims[: -signals.dimensions]
    variables |= {name: (dims, d[name]) for name in BY_MODE if d.get(name) is not None}
    dataset = xr.Dataset(variables, attrs=attrs)
    for dim, index in dataset.indexes.items():
        if not coordinates.is_plain(index):
            values, about = coordinates.plain(index)
            dataset = dataset.assign_coords({dim: (dim, values, dataset[dim].attrs | about)})
    return dataset


def _with_mode_dimension(dataset: xr.Dataset) -> xr.Dataset:
    """``sel(mode=3)`` leaves the mode as a lone number."""
    if "mode" in dataset.dims or "mode" not in dataset.coords:
        return dataset
    number = [dataset["mode"].item()]
    dataset = dataset.drop_vars("mode")
    names = [name for name in ("imfs", "stderr", *BY_MODE) if name in dataset]
    dims = {name: dataset[name].ndim - (name not in BY_MODE) for name in names}
    return dataset.assign({n: dataset[n].expand_dims(mode=number, axis=dims[n]) for n in names})


def picked_modes(imfs: xr.DataArray, count: int | None = None) -> tuple[int, ...] | None:
    """The modes' numbers, unless they are all of `count`, or for all we know are."""
    if "mode" not in imfs.coords or imfs["mode"].dtype.kind not in "iu":
        return None
    numbers = tuple(imfs["mode"].to_numpy().tolist())
    count = len(numbers) if count is None else count
    return None if numbers == tuple(range(1, count + 1)) else numbers


def _times_of(dataset: xr.Dataset, residue: xr.DataArray) -> Clock:
    """As they were read at first. A part that was cut out may be too short for that."""
    reading = dataset.attrs.get("times", "auto")
    return clock_along(residue, "rows" if residue.shape[-1] < 2 else reading)


def from_dataset(dataset: xr.Dataset) -> dict[str, Any]:
    try:
        stated = json.loads(dataset.attrs["settings"])
        settings = (VmdSettings if stated["method"] == "vmd" else EmdSettings)(**stated)
        dataset = _with_mode_dimension(dataset)
        imfs = dataset["imfs"].compute()
        own = imfs.ndim - 1 - imfs.dims.index("mode") if settings.method == "meemd" else 1
        residue = dataset["residue"].compute().transpose(*(d for d in imfs.dims if d != "mode"))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise ValueError(
            "This is not the Dataset of a decomposition. It needs the imfs, with their modes, the "
            "residue and the settings that to_xarray gave it."
        ) from None
    dims = [*residue.dims[:-own], "mode", *residue.dims[-own:]]
    clock = _times_of(dataset, residue) if own == 1 else Clock()
    picked = picked_modes(imfs, dataset.attrs.get("modes"))
    about: dict[str, Any] = {"labels": residue, "clock": clock, "dimensions": own, "picked": picked}
    d = {
        "imfs": imfs.transpose(*dims),
        "residue": residue,
        "stderr": dataset["stderr"].compute().transpose(*dims) if "stderr" in dataset else None,
        "settings": settings,
        "backend": dataset.attrs.get("backend", "none"),
        "_is_rolling": "rolling" in dataset.attrs,
        "_signals": without_samples(residue.shape, **about),
    }
    d |= {name: dataset[name].to_numpy() for name in BY_MODE if name in dataset}
    if "masking" in dataset.attrs:
        masks, options = json.loads(dataset.attrs["masking"])
        d["_masking"] = (np.array(masks), options) if np.size(masks) == d["masks"].size else None
    # An earlier release wrote no state. A part that was cut from the whole cannot grow.
    first = settings.first_member
    whole = {"members": [[first, first + settings.members]], "shape": list(d["imfs"].shape)}
    state = json.loads(dataset.attrs.get("ensemble", "null")) or whole
    if (
        INPUT in dataset
        and settings.method in ("eemd", "ceemd")
        and state["shape"] == whole["shape"]
        and clock.places is None
        and picked is None
        and np.isfinite(residue.to_numpy()).all()
    ):
        x = dataset[INPUT].transpose(*residue.dims).to_numpy()
        d["_signals"] = prepare(clock.sorted(x), settings.modes, **about)
        checks = [dataset[name].transpose(*dims) for name in CHECKS if name in dataset]
        d["_sums"] = _sums_of(d, state, checks)
        d["_members"] = tuple(range(*span) for span in state["members"])
    return d


def _sums_of(d: dict[str, Any], state: dict[str, Any], checks: list[Any]) -> Sums:
    signals = d["_signals"]
    members = d["settings"].members
    count, n = signals.rows.shape
    scale = signals.scale + (signals.scale == 0)

    def rows(values: Any) -> np.ndarray:
        return signals.clock.sorted(as_numpy(values)).reshape(count, -1, n)

    lengths = make_plan(d["settings"], n).lengths
    sums = Sums.of_block(np.empty((0, 2, sum(lengths))), lengths)
    if "sifts" in d:
        efforts = np.stack([d["sifts"], d["converged"]], axis=-1).reshape(count, -1, 2)
        sums = replace(sums, efforts=members * efforts.astype(float))
    if len(checks) == len(CHECKS):
        sums = replace(sums, checks=state["checks"], gaps=np.stack([*map(rows, checks)], axis=1))
    stderr = None if d["stderr"] is None else rows(d["stderr"]) / scale[:, None]
    imfs = rows(d["imfs"]) / scale[:, None]
    residue = (rows(d["residue"])[:, 0] - signals.offset) / scale
    return sums.recovered(imfs, residue, stderr, members, "checks" in state)
