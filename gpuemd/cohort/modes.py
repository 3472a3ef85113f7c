"""A stored decomposition, as a Dataset with its modes' numbers and its times."""

import json
from typing import Any

import numpy as np

from gpuemd.cohort.results import open_result
from gpuemd.cohort.store import Store
from gpuemd.engine.saved import INPUT
from gpuemd.io.recording import Recording

DIMENSIONS = {1: ("time",), 2: ("mode", "time")}


def load_modes(store: Store, run: str, key: str, recording: Recording) -> Any:
    """What formats 1 and 2 lack comes from the run and the recording."""
    import xarray as xr

    group = open_result(store, run, key)
    about = store.attributes(f"results/{run}")
    channel = recording[about["channel"]]
    names = {"imfs", "residue", *group.arrays}
    arrays = {name: group.read(name) for name in sorted(names - {"mode", "time"})}
    arrays.setdefault(INPUT, channel[:])
    variables = {
        name: (("mode",) if name in ("sifts", "converged") else DIMENSIONS[values.ndim], values)
        for name, values in arrays.items()
    }
    coords = {
        "mode": np.arange(1, len(arrays["imfs"]) + 1),
        "time": recording.start + np.arange(channel.size) / channel.fs,
    }
    attrs = {"settings": json.dumps(about["settings"]), "channel": channel.name} | group.attributes
    return xr.Dataset(variables, coords, attrs)
