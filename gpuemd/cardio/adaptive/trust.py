"""Is there a heartbeat in this belt, and which of its beats can be trusted?"""

import numpy as np
from scipy import ndimage

from gpuemd.cardio.adaptive.fit import BeatFit
from gpuemd.cardio.signals.breaths import breath_depth, breath_phase, breath_turns
from gpuemd.cardio.signals.cycles import LONGEST_BEAT, beat_means, harmonics, irregular, over_beats

SHIFTS = 300
LOCKED = 1.25  # times the most that any shifted R times give
# A beat's usual size over its error. Beats found in the belt itself flatter it, so they need more.
STRONG_WITH_ECG = 3.0
STRONG_WITHOUT_ECG = 3.6
SHAKING = 0.03  # a beat's error, as a share of a breath
LEAST_STRONG_SHARE = 0.3  # of a stretch; fewer strong beats than this are luck


def beat_spectra(fit: BeatFit, x: np.ndarray) -> np.ndarray:
    """The first harmonics of each real beat of `x`, once whitened: (beat, harmonic)."""
    y = fit.whitener.filter(x) * fit.whitener.weights
    edges = np.searchsorted(fit.cycles.phase, np.arange(fit.inner.start, fit.inner.stop + 1))
    return over_beats(np.add, harmonics(fit.cycles.phase, 8) * y, 1.0, edges).T


def locking(fit: BeatFit) -> float:
    """How much of the belt repeats with the beats, over the most that does with them shifted.

    One shift for the whole record would leave a steady rhythm locked. So each run of a few beats
    is shifted by a share of a cycle of its own.
    """
    spectra = beat_spectra(fit, fit.belt)
    runs = np.add.reduceat(spectra, np.arange(0, len(spectra), np.clip(len(spectra) // 30, 1, 8)))
    runs /= np.sqrt((np.abs(runs) ** 2).sum(axis=0)) + 1e-30
    shifts = np.random.default_rng(0).random((SHIFTS, len(runs), 1))
    shifted = (runs * np.exp(2j * np.pi * shifts * np.arange(1, runs.shape[1] + 1))).sum(axis=1)
    return float(
        (np.abs(runs.sum(axis=0)) ** 2).sum() / ((np.abs(shifted) ** 2).sum(axis=1).max() + 1e-30)
    )


def change_of_shape(fit: BeatFit) -> int | None:
    """The beat at which the shape clearly changes, as it does with posture, if there is one."""
    seen, expected = beat_spectra(fit, fit.belt), beat_spectra(fit, fit.wave)
    misfit = seen - fit.gains[fit.inner, None] * expected
    count, k = len(seen), np.arange(1, len(seen))
    if count < 60:
        return None
    head = misfit.cumsum(axis=0)[:-1]
    step = (
        np.abs(head / k[:, None] - (misfit.sum(axis=0) - head) / (count - k)[:, None]) ** 2
    ).sum(axis=1)
    noise = (np.abs(np.diff(misfit, axis=0)) ** 2).sum(axis=1).mean() / 2 + 1e-30
    evidence = np.where(np.minimum(k, count - k) >= 20, step / noise * k * (count - k) / count, 0)
    best = int(evidence.argmax())
    matters = step[best] > 0.25**2 * (np.abs(expected) ** 2).sum(axis=1).mean()
    return int(k[best]) if evidence[best] > 12 and matters else None


def judge(
    fit: BeatFit,
    fs: float,
    times: np.ndarray,
    gaps: np.ndarray,
    clipped: np.ndarray,
    from_ecg: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Each beat's quality, from 0 to 1, and its flag."""
    gains, errors = fit.gains[fit.inner], fit.gain_errors[fit.inner]
    # Strength is judged from the neighbours, or else small beats would be the ones thrown out.
    level = ndimage.median_filter(gains, 21, mode="mirror").clip(0)
    usual_error = ndimage.median_filter(errors, 21, mode="mirror")
    strength, own = level / usual_error, level / errors
    odd = irregular(times)
    in_gap = over_beats(np.maximum, gaps, fs, times) | (np.diff(times) > LONGEST_BEAT)
    at_rail = over_beats(np.maximum, clipped, fs, times)
    rough = beat_means(fit.whitener.roughness, fs, times)
    moved = (rough > 4) & (own < 6) & (errors > 1.5 * np.percentile(errors, 25))
    # Walking is as regular as a heart. It gives itself away by how much else it shakes.
    shaken = usual_error * np.ptp(fit.shape) > SHAKING * breath_depth(
        fit.belt - fit.cardiac, fs, 75
    )
    moved |= shaken & (strength < (6 if from_ecg else 15))

    strong = strength >= (STRONG_WITH_ECG if from_ecg else STRONG_WITHOUT_ECG)
    if not from_ecg:
        # Corners of breaths and jolts also line up, but they come unevenly and in all sizes.
        scatter = ndimage.median_filter(np.abs(np.diff(gains, append=gains[-2])), 21, mode="mirror")
        strong &= ~_follows_breathing(fit, fs, times)
        strong &= (ndimage.uniform_filter1d(odd * 1.0, 21) < 0.3) & (scatter < 0.45 * level)
    clean = ~(in_gap | at_rail | moved)
    if (strong & clean).sum() < max(8, LEAST_STRONG_SHARE * (~in_gap).sum()):
        strong[:] = False
    present = locking(fit) > LOCKED and (from_ecg or (strong & clean).any())

    reasons = {
        "gap": in_gap,
        "no heartbeat": np.full(len(gains), not present),
        "clipping": at_rail,
        "movement": moved,
        "irregular beat": odd,
        "weak signal": ~strong | (own < 0.5 * STRONG_WITH_ECG),
    }
    quality = np.where(in_gap | (not present), 0, own**2 / (own**2 + STRONG_WITH_ECG**2))
    return quality, np.select(list(reasons.values()), list(reasons), "").astype(object)


def _follows_breathing(fit: BeatFit, fs: float, times: np.ndarray) -> np.ndarray:
    """Where the "beats" keep their place in the breath, as its corners and overtones do."""
    starts, turns = breath_turns(fit.belt - fit.cardiac, fs)
    if len(turns) < 3:
        return np.zeros(len(times) - 1, bool)
    place = np.nan_to_num(np.exp(2j * np.pi * breath_phase(times[:-1], starts, turns)))

    def kept(beats: int) -> np.ndarray:
        """The cosine of how far a beat has moved in the breath, this many beats later."""
        again = np.pad((place[beats:] * place[:-beats].conj()).real, (0, beats), mode="edge")
        return ndimage.median_filter(again, 21, mode="mirror")

    # A heart can keep near three or four beats a breath, but neither so exactly nor so faintly.
    faint = np.median(fit.sizes) < 0.025 * breath_depth(fit.belt - fit.cardiac, fs)
    return (kept(2) > 0.9) | (faint & (np.maximum(kept(3), kept(4)) > 0.99))
