"""How the noise's size changes: with the breath, with movement, and from band to band."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from gpuemd.cardio.signals.breaths import breath_phase, breath_turns
from gpuemd.cardio.signals.cycles import harmonics
from gpuemd.cardio.signals.filters import band_pass

BAND = 8.0  # Hz; real belts hold nine tenths of what tells a beat's size below this
INSTANT = 0.08  # seconds over which a power is local
SLOW = 25.0  # Hz; below this, a belt no longer holds all of BAND
NEIGHBOURHOODS = (0.15, 0.6, 3.0)  # seconds: a turn of the breath, a jolt, a restless spell
FRAME = 2.56  # seconds; long enough to tell the heart's harmonics apart
BREATHING_BAND = (0.05, 1.0)  # Hz
BREATH_HARMONICS = 3  # enough to tell inspiration, the turn, expiration and the pause
TAILS = 4.0  # Student's degrees of freedom, so that one jolt does not bend a regression
# The share of a variance that comes from the very samples that it weighs. More would hide a
# real change of size as noise.
OWN_SHARE = (0.45, 0.85)
OWN_GAIN = 1.5  # on the measured excess, which smoothing understates
FRAME_BLUR = 0.6  # frequencies over which a cell's power is averaged
QUIETEST_BAND = 0.7  # of the usual variance; an empty band is no better known for being empty
RIDGE = 0.01  # holds predictors that repeat each other
QUIETEST = 0.2  # of the usual variance; no instant may outweigh the rest by more


@dataclass(frozen=True, eq=False)
class Equaliser:
    """A gain for each sample, and then one for each short frame and frequency."""

    by_sample: np.ndarray
    by_cell: np.ndarray  # (frame, frequency)

    @property
    def hop(self) -> int:
        return self.by_cell.shape[1] - 1

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Equalise the last axis."""
        # Whitened samples span few decades, so single precision will do, and is twice as fast.
        spectra = _spectra((x * self.by_sample).astype(np.float32), self.hop)
        spectra *= self.by_cell.astype(np.float32)
        return _overlap(spectra, self.hop)[..., : x.shape[-1]].astype(float)

    def apply_pieces(self, starts: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for short pieces, (piece, sample), which are zero elsewhere. They widen."""
        hop, width = self.hop, values.shape[1]
        first, offset = starts // hop - 1, starts[:, None] % hop + hop + np.arange(width)
        wide = np.zeros((len(starts), (width // hop + 4) * hop))
        scale = self.by_sample.take(starts[:, None] + np.arange(width), mode="clip")
        inside = starts[:, None] + np.arange(width) < len(self.by_sample)
        np.put_along_axis(wide, offset, values * scale * inside, axis=1)
        spectra = _spectra(wide, hop)
        frames = first[:, None] + np.arange(spectra.shape[1])
        return first * hop, _overlap(spectra * self.by_cell.take(frames, 0, mode="clip"), hop)


def fit_equaliser(noise: np.ndarray, fs: float, valid: np.ndarray, breath: np.ndarray) -> Equaliser:
    """The gains that bring whitened `noise` to unit variance. `breath` is `breath_features`.

    How far the neighbours and the breath foretell a variance is learned from the belt itself,
    so steady noise keeps steady weights.
    """
    steady = np.random.default_rng(0).standard_normal(len(noise)) * valid
    by_sample = valid / np.sqrt(_variance_by_sample(noise, steady, fs, valid, breath))
    hop = max(4, round(FRAME * fs / 2))
    cells = _variance_by_cell(noise * by_sample, steady, hop, valid)
    return Equaliser(by_sample, cells**-0.5)


def breath_features(breathing: np.ndarray, fs: float) -> np.ndarray:
    """What noise may follow, (feature, sample): the breath's phase, flow and acceleration."""
    phase = breath_phase(np.arange(len(breathing)) / fs, *breath_turns(breathing, fs))
    waves = np.nan_to_num(harmonics(phase, BREATH_HARMONICS))
    flow = np.gradient(band_pass(breathing, fs, *BREATHING_BAND))
    motion = [
        _log(ndimage.gaussian_filter1d(v**2, NEIGHBOURHOODS[0] * fs))
        for v in (flow, np.gradient(flow))
    ]
    return np.array([*waves.real, *waves.imag, *motion])


def roughness(x: np.ndarray, fs: float, valid: np.ndarray) -> np.ndarray:
    """The local power of `x` in the heart's band, over its usual value."""
    local = ndimage.gaussian_filter1d(_power(x * valid, fs), _instant(fs))
    return local / (1e-30 + (np.median(local[valid]) if valid.any() else 0))


def _variance_by_sample(
    noise: np.ndarray, steady: np.ndarray, fs: float, valid: np.ndarray, breath: np.ndarray
) -> np.ndarray:
    power, null = (_power(x, fs) / min(1, 2 * BAND / fs) for x in (noise, steady))
    around = [_log(_around(power, valid, s * fs, _instant(fs))) for s in NEIGHBOURHOODS]
    expected = _expected(power, np.vstack([around, breath]), valid)
    own, null = (ndimage.gaussian_filter1d(p, _instant(fs)) for p in (power / expected, null))
    return np.maximum(QUIETEST, expected * _temper(own, null, valid))


def _variance_by_cell(
    noise: np.ndarray, steady: np.ndarray, hop: int, valid: np.ndarray
) -> np.ndarray:
    full = (_frames(valid * 1.0, hop) * _window(hop)).sum(axis=1, keepdims=True)
    power, null = (
        ndimage.gaussian_filter1d(np.abs(_spectra(x, hop)) ** 2, FRAME_BLUR, mode="mirror")
        / np.maximum(full, hop / 4)
        for x in (noise, steady)
    )
    seen = np.broadcast_to(full > hop / 2, power.shape)
    if not seen.any():
        return np.ones(power.shape)
    usual = np.median(power[seen[:, 0]], axis=0) / np.median(null[seen])
    usual = np.maximum(QUIETEST_BAND, ndimage.uniform_filter1d(usual, 3, mode="nearest"))
    power = np.where(seen, power / usual, 1)
    around = [_log(_around(power.T, seen.T, frames, 0.5).T) for frames in (1, 4, 16)]
    heart = np.arange(hop + 1) <= BAND * FRAME
    expected = _expected(
        power.ravel(), np.reshape(around, (len(around), -1)), (seen & heart).ravel()
    )
    expected = expected.reshape(power.shape)
    return usual * np.maximum(QUIETEST, expected * _temper(power / expected, null, seen & heart))


def _expected(power: np.ndarray, predictors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A robust regression of `power` on `predictors`, with a log link."""
    if known.sum() <= 2 * len(predictors):
        return np.ones(len(power))
    inside = predictors[:, known]
    rows = np.vstack([np.ones(len(power)), predictors - inside.mean(axis=1, keepdims=True)])
    rows[1:] /= inside.std(axis=1, keepdims=True) + 1e-9
    design, seen = rows[:, known], power[known]
    ridge = RIDGE * len(seen) * np.diag(np.arange(len(rows)) > 0)
    solve = np.linalg.solve(design @ design.T + ridge, design)
    terms = solve @ _log(seen)
    for _ in range(4):
        ratio = seen * np.exp(-terms @ design)
        terms += solve @ ((TAILS + 1) * ratio / (TAILS + ratio) - TAILS / (TAILS + 1))
    fitted = terms @ design
    return np.exp((terms @ rows).clip(fitted.min(), fitted.max()))


def _temper(own: np.ndarray, null: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A local power counts as far as it varies more than that of steady noise, `null`, does."""
    if not known.any():
        return np.ones(own.shape)
    excess = 1 - np.var(_log(null[known])) / (np.var(_log(own[known])) + 1e-30)
    share = np.clip(excess * OWN_GAIN, *OWN_SHARE)
    usual = np.median(own[known]) / np.median(null[known])
    return (1 - share) * usual + share * own


def _around(power: np.ndarray, valid: np.ndarray, reach: float, hole: float) -> np.ndarray:
    """The mean of the neighbours along the last axis, without the nearest `hole` samples."""
    away = np.abs(np.arange(-int(3 * reach + hole + 1), int(3 * reach + hole + 1) + 1))
    kernel = (np.exp(-away / reach) * (away > hole)).reshape(*[1] * (power.ndim - 1), -1)
    total, count = (signal.fftconvolve(v, kernel, "same", axes=-1) for v in (power * valid, valid))
    return (total.clip(0) + 0.01) / (count + 0.01)


def _power(x: np.ndarray, fs: float) -> np.ndarray:
    return band_pass(x, fs, None, BAND, order=2) ** 2


def _log(power: np.ndarray) -> np.ndarray:
    """A logarithm that a chance zero does not throw."""
    return np.log(power + 0.1 * np.median(power) + 1e-30)


def _window(hop: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))


def _frames(x: np.ndarray, hop: int) -> np.ndarray:
    padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(hop, hop + -x.shape[-1] % hop)])
    return sliding_window_view(padded, 2 * hop, axis=-1)[..., ::hop, :] * _window(hop).astype(
        x.dtype
    )


def _spectra(x: np.ndarray, hop: int) -> np.ndarray:
    return fft.rfft(_frames(x, hop))


def _overlap(spectra: np.ndarray, hop: int) -> np.ndarray:
    frames = fft.irfft(spectra)
    frames *= _window(hop).astype(frames.dtype)
    joined = frames[..., 1:, :hop] + frames[..., :-1, hop:]
    return joined.reshape(*joined.shape[:-2], joined.shape[-2] * hop)


def _instant(fs: float) -> float:
    """INSTANT in samples. A slow belt needs longer to show as much of its noise."""
    return INSTANT * max(fs, SLOW)
