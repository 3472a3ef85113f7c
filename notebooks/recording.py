# %% [markdown]
# # One recording, from belt to stroke volume
# This subject is simulated, so the truth is known. For your own, start from `gpuemd.read`.

# %%
import pandas as pd

import gpuemd

s = gpuemd.simulate(situation=5, changes=[(60, 80, 0.7)], ectopic=0.02)
calibration = gpuemd.calibrate(s.thorax, s.abdomen, s.fs, airflow=s.airflow)
out = gpuemd.stroke_volume((s.thorax, s.abdomen), s.fs, s.ecg, s.ecg_fs, calibration=calibration)
out

# %% [markdown]
# Look at the beats before you trust an average.

# %%
out.plot()
out.beats.head()

# %% [markdown]
# The change from a baseline, in percent, with its 95% interval and beside that of the true beats.

# %%
truth = pd.DataFrame({"time": s.r_times, "stroke_volume": s.stroke_volume})
spans = {"baseline": (10, 55), "intervals": [(60, 80), (85, 115)]}
changes = gpuemd.change_from_baseline(out, **spans)
changes["truth"] = gpuemd.change_from_baseline(truth, **spans).change_percent
changes[["time", "change_percent", "change_low", "change_high", "truth", "note"]].round(1)

# %% [markdown]
# Limits of agreement mean little until they beat a constant guess.

# %%
pairs = gpuemd.match_beats(out, truth)
result = gpuemd.agreement(pairs.test, pairs.reference)
result.plot()
result

# %%
_ = gpuemd.write_report(out, "results/report.html", s.ecg, s.ecg_fs)
