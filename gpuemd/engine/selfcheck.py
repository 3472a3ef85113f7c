"""Compares a backend with the NumPy reference, to verify a new machine or GPU."""

import numpy as np

from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.settings import EmdSettings

# Each case, and the r.m.s. difference that it may show, in standard deviations of the signal.
# In float32 a near tie can fall the other way in one member, so the ensembles get more room.
CASES = {
    "emd": (EmdSettings(), 1e-8),
    "emd, S-number": (EmdSettings(stop="s_number", modes=3), 1e-8),
    "emd, SD rule": (EmdSettings(stop="sd", modes=3), 1e-8),
    "emd, Rilling": (EmdSettings(stop="rilling", modes=3), 1e-8),
    "emd, pchip": (EmdSettings(envelope="pchip", modes=3), 1e-8),
    "emd, mirrored": (EmdSettings(ends="mirror", modes=3), 1e-8),
    "eemd": (EmdSettings("eemd", 40, 0.2, modes=7), 2e-3),
    "ceemd": (EmdSettings("ceemd", 20, 0.2, modes=7), 2e-3),
    "ceemdan": (EmdSettings("ceemdan", 40, 0.2, modes=6), 2e-3),
    "iceemdan": (EmdSettings("iceemdan", 40, 0.2, modes=6), 2e-3),
}


def compare_with_reference(backend: str) -> list[tuple[str, float, bool]]:
    """Each case's name, its worst mode's difference, and whether that is within the limit."""
    t = np.arange(1001)
    x = (
        np.sin(t / 9)
        + 2 * np.sin(t / 50)
        + 0.3 * np.random.default_rng(0).standard_normal((2, len(t)))
    )
    rows = []
    for name, (settings, limit) in CASES.items():
        ours, reference = decompose(x, settings, backend), decompose(x, settings, "numpy")
        difference = np.inf
        if ours.imfs.shape == reference.imfs.shape:
            difference = np.sqrt(((ours.imfs - reference.imfs) ** 2).mean(axis=-1)).max() / x.std()
        rows.append((name, float(difference), bool(difference <= limit)))
    return rows
