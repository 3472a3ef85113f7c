"""Sifts channels together: those of `memd`, and the two parts of a complex signal."""

from typing import Any

import numpy as np

from gpuemd.engine.backends.base import Backend, Batch, Sifting
from gpuemd.engine.backends.envelopes import extrema
from gpuemd.engine.backends.numpy import NumpyBackend, NumpyBatch
from gpuemd.engine.backends.philox import white_noise
from gpuemd.engine.batching.plan import Plan
from gpuemd.engine.batching.runner import Runner, slot_layout, spans
from gpuemd.engine.devices import on_host

LARGER = 4  # batches, as each gets one sift at a time and not ten
LEAST_SIFTED = 0.5  # of the directions; where fewer have extrema, what is left is the residue
AXES = 8  # of a complex signal. Each has two envelopes, and more part a rotation no better
# None is the real or the imaginary one, along which a signal may not move at all.
ANGLES = np.pi * (np.arange(AXES) + 0.5) / AXES
PLANE_SAMPLES = 2**18  # of complex signals that are sifted at once


class Together:
    """Each of `pointing`'s directions projects the channels. The projection's extrema give every
    channel two envelopes, and a sift subtracts the mean of them all."""

    def __init__(
        self, pointing: np.ndarray, groups: int, plan: Plan, backend: Backend, threads: int | None
    ) -> None:
        self.xp = backend.xp
        self.pointing = backend.xp.asarray(pointing)
        self.runner = Runner(backend, plan, groups * pointing.size, threads, LARGER)

    def first_mode(self, x: Any, sifting: Sifting) -> tuple[Any, np.ndarray]:
        """Sift each group of (group, channel, time) in place. Also gives `Batch.effort`."""
        sifts = np.zeros(len(x), int)
        active = np.arange(len(x))
        counts = np.full((len(x), 2), -1)
        streak = np.zeros(len(x), int)
        for _ in range(sifting.sifts):
            h = x if len(active) == len(x) else x[active]
            guides = self.pointing @ h
            sifted, share = self._mean_sift(h, guides, sifting, False)
            going = share >= LEAST_SIFTED
            mean = (h - sifted) * self.xp.asarray(going / share.clip(LEAST_SIFTED))[:, None, None]
            sifts[active] += going
            if sifting.stop == "sd":
                (least_change,) = sifting.threshold
                change = on_host((mean * mean).sum(axis=(1, 2)))
                going &= change >= least_change * on_host((h * h).sum(axis=(1, 2)))
            elif sifting.stop == "rilling":
                usual, worst, often = sifting.threshold
                gaps = self._mean_sift(h, guides, sifting, True)[0]
                off = np.sqrt(on_host((mean * mean).sum(axis=1))) - sifting.tie / 2
                size = np.sqrt(on_host(gaps.sum(axis=1)))
                often_off = (off > usual * size).mean(axis=1) > often
                going &= often_off | (off > worst * size).any(axis=1)
            elif sifting.stop == "s_number":
                now, proper = _counts(on_host(guides), sifting)
                unchanged = (now == counts[active]).all(axis=1)
                streak[active] = np.where(proper, np.where(unchanged, streak[active] + 1, 1), 0)
                counts[active] = now
                going &= streak[active] < sifting.threshold[0]
            x[slice(None) if h is x else active] = h - mean
            if not len(active := active[going]):
                break
        return x, np.stack([sifts, ~np.isin(np.arange(len(x)), active)], axis=1)

    def _mean_sift(self, h: Any, guides: Any, sifting: Sifting, gaps: bool) -> tuple[Any, Any]:
        """The mean over directions of `h` after one sift, or of the square of half the envelopes'
        gap, and each group's share of directions with extrema.

        A slot is a channel in a direction.
        """
        xp = self.xp
        directions = len(self.pointing)
        groups, channels, n = h.shape
        signals, guides = (xp.ascontiguousarray(y).reshape(-1, n) for y in (h, guides))
        total = xp.zeros(signals.shape)
        with_extrema = np.zeros(groups)
        if gaps:  # with the minima's values turned over, the envelopes' mean is half their gap
            signs = xp.asarray(1.0 - 2 * extrema(on_host(guides), sifting.tie)[1])

        def task(batch: Batch, span: range) -> tuple[slice, Any, list[Any]]:
            first = span[0] // directions
            last = span[-1] // directions
            sums = xp.zeros((last + 1 - first, n))
            found = []
            for piece in spans(span, batch.capacity):
                touched, rows, which = slot_layout(piece, directions)
                group = (touched.start + rows) // channels
                own = sums[touched.start - first : touched.stop - first]
                which = which + group * directions
                if gaps:
                    turned = signals[touched][rows] * signs[which]
                    batch.sift_by(guides, which, turned, np.arange(len(rows)), sifting)
                    batch.mode[: len(rows), :n] = (turned - batch.mode[: len(rows), :n]) ** 2
                else:
                    found.append(
                        group[batch.sift_by(guides, which, signals[touched], rows, sifting)]
                    )
                batch.add(batch.mode, rows, 1, own, None)
            return slice(first, last + 1), sums, found

        def collect(result: tuple[slice, Any, list[Any]]) -> None:
            rows, sums, sifted_groups = result
            total[rows] += sums
            for group in sifted_groups:
                np.add.at(with_extrema, group, 1)

        self.runner.map(task, collect, len(signals) * directions)
        return total.reshape(groups, channels, n) / directions, with_extrema / (
            channels * directions
        )


def _counts(guides: np.ndarray, sifting: Sifting) -> tuple[np.ndarray, np.ndarray]:
    """Each group's extrema and zero crossings, and whether they are at most one apart in the
    median direction. To ask that of every direction would never end."""
    extremes = np.sum(extrema(guides.reshape(-1, guides.shape[-1]), sifting.tie), axis=(0, 2))
    crossings = np.diff(guides > sifting.threshold[1]).sum(axis=2)
    both = np.stack([extremes.reshape(crossings.shape), crossings], axis=1)
    return np.median(both, axis=2), np.median(np.abs(both[:, 0] - both[:, 1]), axis=1) <= 1


class PlaneBatch(NumpyBatch):
    """Each slot is a complex signal, which is sifted into rotations (Rilling et al. 2007)."""

    def __init__(self, together: Together, n: int, capacity: int, cancelled: np.ndarray) -> None:
        super().__init__(n, capacity, cancelled, complex)
        self.together = together

    def draw(self, seed: int, members: np.ndarray, streams: np.ndarray) -> None:
        self.count = len(members)
        self.n = self.length
        noise = white_noise(seed, members, 2 * self.n, streams) / np.sqrt(2)
        self.residue[: self.count] = noise.view(complex)

    def _sift_to_mode(self, h: np.ndarray, sifting: Sifting) -> tuple[np.ndarray, np.ndarray]:
        parts = self.together.xp.asarray(np.stack([h.real, h.imag], axis=1))
        parts, effort = self.together.first_mode(parts, sifting)
        parts = on_host(parts)
        return parts[:, 0] + 1j * parts[:, 1], effort


class PlaneBackend(NumpyBackend):
    """Lets any method run on complex signals. The threads or the device are `inner`'s."""

    serial = True

    def __init__(self, inner: Backend, plan: Plan, threads: int | None) -> None:
        self.inner = inner
        self.plan = plan
        self.threads = threads
        self.name = inner.name

    def capacity(self, n: int, dtype: np.dtype, slots: int) -> int:
        return min(slots, 2 * max(1, PLANE_SAMPLES // n // 2))

    def host_bytes(self, n: int, dtype: np.dtype, capacity: int) -> int:
        return 8 * (AXES + 20) * n * capacity

    def batch(self, n: int, dtype: np.dtype, capacity: int, cancelled: np.ndarray) -> Batch:
        together = Together(
            np.c_[np.cos(ANGLES), np.sin(ANGLES)], capacity, self.plan, self.inner, self.threads
        )
        return PlaneBatch(together, n, capacity, cancelled)
