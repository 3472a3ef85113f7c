# %% [markdown]
# # A cohort on Dask
# Four simulated subjects stand in for a folder of recordings.

# %%
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client

import gpuemd

folder = Path(tempfile.mkdtemp())
for k in range(4):
    s = gpuemd.simulate(duration=60, seed=k, heart_rate=60 + 10 * k)
    table = pd.DataFrame({"time": np.arange(len(s.belt)) / s.fs, "thorax": s.thorax})
    table.to_csv(folder / f"subject-{k}.csv", index=False)

store = folder / "cohort.zarr"
gpuemd.import_recordings(folder, store).status

# %% [markdown]
# Any client will do. A second run would do only what is missing.

# %%
with Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
    status = gpuemd.run_cohort(store, client)
status

# %%
gpuemd.load_result(store, "subject-2").plot()
gpuemd.export_cohort(store, folder / "results")[
    ["recording", "verdict", "stroke_volume", "heart_rate"]
]
