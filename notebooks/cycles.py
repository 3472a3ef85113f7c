# %% [markdown]
# # From a series to its cycles
# Yearly sunspot numbers, and the carbon dioxide at Mauna Loa. Both come with statsmodels, which
# credits the National Geophysical Data Center, and Keeling and Whorf.

# %%
import matplotlib.pyplot as plt
from statsmodels import datasets

import gpuemd

sunspots = datasets.sunspots.load_pandas().data.set_index("YEAR")["SUNACTIVITY"]
sun = gpuemd.iceemdan(sunspots, members=50)
_ = sun.plot()

# %% [markdown]
# Noise has modes too. Which of these have more energy than red noise would give them?

# %%
tested = gpuemd.significance(sun, "red", unit="years")
tested.plot()
tested

# %% [markdown]
# `cycles` then measures each turn of the strongest significant mode.

# %%
mode = tested.loc[tested["energy"].where(tested["significant"]).idxmax(), "mode"]
turns = gpuemd.cycles(sun, unit="years").query("mode == @mode")
turns[["duration", "amplitude", "asymmetry"]].describe().round(2)

# %% [markdown]
# The carbon dioxide is dated, and five of its months are missing. `timing` says how its index
# was read.

# %%
co2 = datasets.co2.load_pandas().data["co2"].resample("MS").mean()
air = gpuemd.ceemd(co2, pairs=25, nan_policy="omit")
print(air.timing)
tested = gpuemd.significance(air, "power_law", unit="years")
tested[tested["significant"]]

# %% [markdown]
# `band` takes the seasons out of the rise, and the spectrum shows that they keep their period.

# %%
seasons = gpuemd.band(air, periods=(0.4, 1.2), unit="years")
_, (top, bottom) = plt.subplots(2, figsize=(9, 6), sharex=True, layout="constrained")
top.plot(co2, color="0.7", label="Measured")
top.plot(co2 - seasons, label="Without the seasons")
top.set(ylabel="CO₂ (ppm)")
top.legend(frameon=False)
_ = gpuemd.hilbert_spectrum(air, unit="years", scale="log", bins=40, time_bins=100).plot(bottom)
