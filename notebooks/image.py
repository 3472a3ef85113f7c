# %% [markdown]
# # An image
# A fine weave lies on broad hills. `meemd` decomposes the rows and then the columns, and gathers
# the parts of like scale (Wu, Huang and Chen 2009).

# %%
import matplotlib.pyplot as plt
import numpy as np

import gpuemd

y, x = np.mgrid[:160, :160]
weave = 0.5 * np.sin(2 * np.pi * x / 5) * np.sin(2 * np.pi * y / 5)
hills = np.sin(2 * np.pi * x / 70) * np.cos(2 * np.pi * y / 55)
d = gpuemd.meemd(weave + hills, members=50, modes=5)
_ = d.plot()
d

# %% [markdown]
# The first two modes hold the weave, and the rest hold the hills.

# %%
parts = {"Image": weave + hills, "Modes 1 and 2": d.imfs[:2].sum(axis=0)}
parts["The rest"] = parts["Image"] - parts["Modes 1 and 2"]
for ax, (title, part) in zip(plt.subplots(1, 3, figsize=(10, 3.5))[1], parts.items(), strict=True):
    ax.imshow(part, cmap="gray")
    ax.set(title=title, xticks=[], yticks=[])
