"""Draws docs/recipes.png: python docs/draw_recipes.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gpuemd

rng, t = np.random.default_rng(0), np.arange(2000) / 500
slow, burst = np.sin(2 * np.pi * 4 * t), 0.3 * np.sin(2 * np.pi * 30 * t) * (np.abs(t - 2) < 0.5)
figure = Figure(figsize=(11, 11), layout="constrained")
panels = iter(figure.subplots(4, 2).flat)


def panel(title, **lines):
    ax = next(panels)
    ax.set_title(title)
    for label, y in lines.items():
        ax.plot(t, y, linewidth=0.9, label=label.replace("_", " "))
    if lines:
        ax.set_xlabel("Time (s)")
        ax.legend(loc="upper right", fontsize="small")
    return ax


two = np.array([slow + np.sin(2 * np.pi * 30 * t), slow])
gpuemd.emd(two[0], modes=2).plot(panel("One column of a table"), fs=500)
gappy = np.where(np.abs(t - 1) < 0.2, np.nan, two[0])
gpuemd.emd(gappy, modes=2, nan_policy="omit").plot(panel("Missing values"), fs=500)
noisy = gpuemd.emd(0.6 * slow + rng.standard_normal(len(t)))
gpuemd.significance(noisy, fs=500).plot(panel("A 4 Hz tone in white noise"))
panel(
    "The first mode of a burst on a slow wave",
    emd=gpuemd.emd(slow + burst).imfs[0],
    mask_sift=gpuemd.mask_sift(slow + burst, [30, 4], 500).imfs[0],
)
kinds = ("hilbert", "normalised")
panel(
    "The frequency of a noisy mode (Hz)",
    **{kind: gpuemd.instantaneous(noisy, 500, method=kind)[0][3] for kind in kinds},
)
modulated = gpuemd.emd((1 + 0.5 * slow) * np.sin(2 * np.pi * 40 * t))
gpuemd.holospectrum(modulated, 500, fmax=80, bins=33).plot(panel("40 Hz, modulated at 4 Hz"))
second = gpuemd.memd(two, modes=2).imfs[:, 1]
panel("memd's second mode", with_a_fast_tone=second[0], without=second[1])
walk = rng.standard_normal(len(t)).cumsum()
panel(
    "A random walk's residue after five modes",
    from_the_whole=gpuemd.emd(walk, modes=5).residue,
    from_the_past=gpuemd.rolling(walk, 256, modes=5).residue,
)
figure.savefig(Path(__file__).with_name("recipes.png"), dpi=80)
