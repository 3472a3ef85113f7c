# %% [markdown]
# # The papers' methods
# One simulated belt, by [the published methods](../docs/methods.md) and by our own. Stroke volume
# is 30% down from 40 to 60 s. `double` gets 1,000 members here, where its paper has 10,000.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import gpuemd

s = gpuemd.simulate(situation=5, duration=90, changes=[(40, 60, 0.7)])
truth = pd.DataFrame({"time": s.r_times, "stroke_volume": s.stroke_volume})
methods = {"adaptive": None, "double": 1000, "fixed": None, "scored": None, "tcg": None}
_, axes = plt.subplots(5, sharex=True, sharey=True, figsize=(9, 9), layout="constrained")
rows = {}
for ax, (method, members) in zip(axes, methods.items(), strict=True):
    out = gpuemd.stroke_volume(s.belt, s.fs, s.ecg, s.ecg_fs, method=method, members=members)
    ax.plot(truth.time, truth.stroke_volume, color="0.6", label="truth")
    ax.plot(out.beats.time, out.beats.stroke_volume, ".", label=method)
    ax.set(ylabel="mL")
    ax.legend(loc="lower left")
    pairs = gpuemd.match_beats(out, truth, flagged=True)
    rows[method] = gpuemd.agreement(pairs.test, pairs.reference).table()["method"]
_ = axes[-1].set(xlabel="Time (s)")

# %% [markdown]
# Bland and Altman's figures for single beats, against the truth.

# %%
pd.DataFrame(rows).T[["bias %", "lower limit %", "upper limit %", "r"]].round(2)
