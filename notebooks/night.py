# %% [markdown]
# # A scored night
# Twenty simulated minutes stand in for a night. Stroke volume falls in deep sleep, and during each
# apnoea. For your own night, use `gpuemd.analyse` and `gpuemd.read_events`.

# %%
import numpy as np
import pandas as pd

import gpuemd

stages = pd.DataFrame({"condition": ["W", "N2", "N3"] * 4, "start": 100.0 * np.arange(12)})
stages["stop"] = stages.start + 100
apnoeas = np.add.outer(stages.start[stages.condition == "N2"].to_numpy(), [10, 55]).ravel()
deep = [(start, start + 100, 0.88) for start in stages.start[stages.condition == "N3"]]
s = gpuemd.simulate(
    duration=1200,
    heart_rate=66,
    ratio=0.05,
    noise=0.004,
    holds=[(t, t + 14) for t in apnoeas],
    changes=deep + [(t, t + 14, 0.75) for t in apnoeas],
)
out = gpuemd.stroke_volume(s.belt, s.fs, s.ecg, s.ecg_fs)
_ = out.plot()
out

# %% [markdown]
# Each stage against wake, in percent, with its 95% interval. N2 is lower through its apnoeas.
# The last column is from the simulator's true beats.

# %%
truth = pd.DataFrame({"time": s.r_times, "stroke_volume": s.stroke_volume})
changes = gpuemd.by_condition(out, stages)
changes["truth"] = gpuemd.by_condition(truth, stages).change_percent
changes[["condition", "change_percent", "change_low", "change_high", "truth"]].round(1)

# %% [markdown]
# The mean course around the start of an apnoea.

# %%
_ = gpuemd.plot_response(gpuemd.event_response(out, apnoeas))
