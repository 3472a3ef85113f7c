# %% [markdown]
# # A huge ensemble, as it converges
# A weak fast wave comes and goes on a slow one. Plain EMD mixes the two in its first mode.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gpuemd

fs = 100
t = np.arange(2000) / fs
x = np.sin(2 * np.pi * 0.5 * t) + 0.15 * np.sin(2 * np.pi * 9 * t) * (t % 6 < 2)
_ = gpuemd.emd(x, modes=3).plot(fs=fs)

# %% [markdown]
# Added noise keeps the scales apart. A small ensemble is still rough: the bands are two standard
# errors wide on each side.

# %%
d = gpuemd.eemd(x, members=16, noise=0.4, modes=8)
_ = d.plot(fs=fs)

# %% [markdown]
# `extend` adds members to what is there. The error falls with the root of their number.

# %%
sizes, errors = [], []
while d.members < 10_000:
    d = gpuemd.extend(d, 3 * d.members)
    sizes.append(d.members)
    errors.append(d.stderr.mean())
_, ax = plt.subplots()
ax.loglog(sizes, errors, "o-")
ax.set(xlabel="Members", ylabel="Mean standard error")
_ = d.plot(fs=fs)

# %% [markdown]
# `tolerance` does the same in one call. Then come the modes' frequencies, and the spectrum.

# %%
d = gpuemd.eemd(x, noise=0.4, modes=8, tolerance=0.01)
gpuemd.hilbert_spectrum(d, fs, fmax=15).plot()
gpuemd.mode_table(d, fs)
