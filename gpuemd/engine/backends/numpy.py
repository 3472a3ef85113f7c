"""The NumPy backend: the reference for the kernels, and the fallback. Always float64."""

from functools import partial
from typing import Any

import numpy as np

from gpuemd.engine import grid
from gpuemd.engine.backends.base import Backend, Batch, Sifting
from gpuemd.engine.backends.envelopes import extrema, upper_envelope
from gpuemd.engine.backends.philox import white_noise

BATCH_SAMPLES = 100_000


class NumpyBatch(Batch):
    """Plain (slot, time) arrays."""

    def __init__(self, n: int, capacity: int, cancelled: np.ndarray, dtype: type = float) -> None:
        super().__init__(n, capacity, cancelled)
        self.residue, self.mode = np.zeros((2, capacity, n), dtype)
        self._effort = np.zeros((0, 2), int)

    def _used(self, array: np.ndarray) -> np.ndarray:
        return array[: self.count, : self.n]

    def draw(self, seed: int, members: np.ndarray, streams: np.ndarray) -> None:
        self.count = len(members)
        self.n = self.length
        self._used(self.residue)[:] = white_noise(seed, members, self.n, streams)

    def mix(self, signals: np.ndarray, rows: np.ndarray, gains: np.ndarray, noise: Any) -> None:
        self.count = len(rows)
        self.n = signals.shape[1]
        self._used(self.residue)[:] = signals[rows] + gains[:, None] * self._used(noise)

    def peel(self, sifting: Sifting, coarsen: bool) -> None:
        whole = self._used(self.residue)
        h, self._effort = self._sift_to_mode(whole.copy(), sifting)
        h[self._effort[:, 0] == 0] = 0
        rest = whole - h
        if coarsen:
            rest = grid.coarsen(rest)
            h = whole - grid.refine(rest, self.n)
        self._used(self.mode)[:] = h
        self.n = rest.shape[1]
        self._used(self.residue)[:] = rest

    def effort(self) -> np.ndarray:
        return self._effort

    def add(self, values: Any, rows: np.ndarray, copies: int, sums: Any, squares: Any) -> None:
        n = sums.shape[1]
        draws = values[: self.count, :n].reshape(-1, copies, n).mean(axis=1)
        starts = np.flatnonzero(np.diff(rows[::copies], prepend=-1))
        sums += np.add.reduceat(draws, starts)
        if squares is not None:
            squares += np.add.reduceat(np.abs(draws) ** 2, starts)

    def sift_by(
        self, guides: Any, which: np.ndarray, signals: Any, rows: np.ndarray, sifting: Sifting
    ) -> np.ndarray:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        self.count = len(rows)
        self.n = signals.shape[1]
        h = signals[rows]
        t = np.arange(self.n)
        extremes = np.array(extrema(guides[which], sifting.tie))
        natural = partial(CubicSpline, bc_type="natural")
        curve = PchipInterpolator if sifting.envelope == "pchip" else natural
        enough = extremes.sum(axis=(0, 2)) >= 3
        self._used(self.mode)[:] = h
        for slot in np.flatnonzero(enough):
            for at in map(np.flatnonzero, extremes[:, slot]):
                beyond = sifting.ends == "mirror"
                times = np.r_[-at[0] * beyond, at, t[-1] + (t[-1] - at[-1]) * beyond]
                self.mode[slot] -= curve(times, h[slot, np.r_[at[0], at, at[-1]]])(t) / 2
        return enough

    def _sift_to_mode(self, h: np.ndarray, sifting: Sifting) -> tuple[np.ndarray, np.ndarray]:
        sifts = np.zeros(len(h), int)
        shape = (sifting.envelope, sifting.ends)
        active = np.arange(len(h))
        history = np.full((3, len(h)), -1)
        for _ in range(sifting.sifts):
            self.check_cancelled()
            maxima, minima = extrema(h[active], sifting.tie)
            extremes = maxima.sum(axis=1) + minima.sum(axis=1)
            enough = extremes >= 3
            if not len(active := active[enough]):
                break
            sifts[active] += 1
            before = h[active]
            upper = upper_envelope(before, maxima[enough], *shape)
            lower = -upper_envelope(-before, minima[enough], *shape)
            mean = (upper + lower) / 2
            h[active] = before - mean
            if sifting.stop == "s_number":
                streak = _count_streak(
                    history, active, extremes[enough], before > sifting.threshold[1]
                )
                active = active[streak < sifting.threshold[0]]
            elif sifting.stop == "sd":
                change = (mean**2).sum(axis=1) / (before**2).sum(axis=1)
                active = active[change >= sifting.threshold[0]]
            elif sifting.stop == "rilling":
                usual, worst, share = sifting.threshold
                offset = np.abs(mean) - sifting.tie / 2
                amplitude = np.abs(upper - lower) / 2
                often = (offset > usual * amplitude).sum(axis=1) > share * h.shape[1]
                active = active[often | (offset > worst * amplitude).any(axis=1)]
        return h, np.stack([sifts, ~np.isin(np.arange(len(h)), active)], axis=1)


def _count_streak(
    history: np.ndarray, active: np.ndarray, extremes: np.ndarray, above: np.ndarray
) -> np.ndarray:
    """Sifts in a row with the same numbers of extrema and crossings, at most one apart."""
    crossings = np.diff(above, axis=1).sum(axis=1)
    last_extremes, last_crossings, streak = history[:, active]
    streak = np.where((extremes == last_extremes) & (crossings == last_crossings), streak + 1, 1)
    streak[np.abs(extremes - crossings) > 1] = 0
    history[:, active] = extremes, crossings, streak
    return streak


class NumpyBackend(Backend):
    name = "numpy"
    description = "the slow reference"

    def capacity(self, n: int, dtype: np.dtype, slots: int) -> int:
        return min(slots, 2 * max(1, BATCH_SAMPLES // n // 2))

    def host_bytes(self, n: int, dtype: np.dtype, capacity: int) -> int:
        return 20 * 8 * n * capacity

    def batch(self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray) -> Batch:
        return NumpyBatch(n, capacity, cancelled)
