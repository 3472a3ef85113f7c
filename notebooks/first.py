# %% [markdown]
# # A first decomposition
# This signal has three parts: a tone that speeds up, a slow wave, and a trend.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gpuemd

fs = 200
t = np.arange(2000) / fs
x = np.sin(2 * np.pi * (6 * t + 0.5 * t**2)) + 2 * np.sin(2 * np.pi * 0.8 * t) + 0.5 * t
_, ax = plt.subplots(figsize=(9, 2.5))
ax.plot(t, x)
_ = ax.set(xlabel="Time (s)")

# %% [markdown]
# EMD finds them without being told their frequencies. Each mode oscillates around zero, and the
# residue is what is left. Together they sum to the signal.

# %%
d = gpuemd.emd(x, modes=2)
_ = d.plot(fs=fs)
d

# %% [markdown]
# A mode has a frequency at each moment. The Hilbert spectrum shows the tone rise from 6 to 16 Hz.

# %%
_ = gpuemd.hilbert_spectrum(d, fs, fmax=20).plot()
gpuemd.mode_table(d, fs)
