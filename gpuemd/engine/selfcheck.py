"""Compares a backend with the NumPy reference, to verify a new machine or GPU."""

import numpy as np

from gpuemd.engine.methods.decompose import decompose
from gpuemd.engine.methods.mask_sift import mask_sift
from gpuemd.engine.methods.memd import memd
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
    "eemd": (EmdSettings(method="eemd", members=40, noise=0.2, modes=7), 2e-3),
    "ceemd": (EmdSettings(method="ceemd", members=20, noise=0.2, modes=7), 2e-3),
    "ceemdan": (EmdSettings(method="ceemdan", members=40, noise=0.2, modes=6), 2e-3),
    "iceemdan": (EmdSettings(method="iceemdan", members=40, noise=0.2, modes=6), 2e-3),
}


def compare_with_reference(backend: str) -> list[tuple[str, float, bool]]:
    """Each case's name, its worst mode's difference, and whether that is within the limit."""
    t = np.arange(1001)
    x = (
        np.sin(t / 9)
        + 2 * np.sin(t / 50)
        + 0.3 * np.random.default_rng(0).standard_normal((2, len(t)))
    )
    x = x / x.std()
    rows = []
    for name, (settings, limit) in CASES.items():
        ours = decompose(x, settings, backend)
        reference = decompose(x, settings, "numpy")
        rows.append(_row(name, ours.imfs, reference.imfs, limit))
    for method in (mask_sift, memd):
        ours, reference = (method(x, modes=2, sifts=3, backend=name) for name in (backend, "numpy"))
        rows.append(_row(method.__name__, ours.imfs, reference.imfs, 1e-8))
    return rows


def _row(
    name: str, ours: np.ndarray, reference: np.ndarray, limit: float
) -> tuple[str, float, bool]:
    difference = np.inf
    if ours.shape == reference.shape:
        difference = np.sqrt(((ours - reference) ** 2).mean(axis=-1)).max()
    return name, float(difference), bool(difference <= limit)
