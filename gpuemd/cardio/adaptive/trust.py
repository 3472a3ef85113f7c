"""Which beats can be trusted: one small rule for each flag."""

import numpy as np
from scipy import ndimage

from gpuemd.cardio.adaptive import breathing as breath
from gpuemd.cardio.adaptive.fit import Fit
from gpuemd.cardio.adaptive.gait import may_be_steps
from gpuemd.cardio.adaptive.survey import Survey
from gpuemd.cardio.flags import UNMEASURED
from gpuemd.cardio.signals.breaths import breath_depth
from gpuemd.cardio.signals.cycles import LONGEST_BEAT, beat_means, irregular, over_beats

NEIGHBOURS = 21  # beats, from which a level is judged
# A beat's usual size over its error. Beats found in the belt itself flatter it, so they need more.
STRONG_WITH_ECG, STRONG_WITHOUT_ECG = 3.0, 3.6
LOST = 1.5  # the same ratio for one beat, under which it is noise even among strong ones
LEAST_STRONG_SHARE = 0.3  # of a stretch; fewer strong beats than this are luck
FEWEST_STRONG = 8  # beats, likewise
SMALLEST = 0.001  # of a breath: a tenth of the faintest real beat. Less is rounding.
STEPS = 0.1  # of a breath; a steady wave this large that is no heartbeat is named as movement
JOLT = 4.0  # times the usual power of the noise
JOLT_ERROR = 1.5  # times the usual error; a jolt that adds less did no harm
STRAY = 2.0  # standard errors from the neighbours' level
UNSHAKEN = 6.0  # size over error at which neither a jolt nor shaking matters
UNSHAKEN_WITHOUT_ECG = 15.0  # more, as the shaking itself may have been taken for beats
SHAKING = 0.03  # a beat's error, as a share of a breath
MOST_ODD_SHARE = 0.3  # of intervals; ectopic beats come more rarely
MOST_SIZE_STEP = 0.55  # of the size, from one beat to the next, in the median
# The upper quartile of the steps in the intervals' log, beyond what breathing explains. Sinus
# rhythm stays under 0.055. The search smooths fibrillation, which still passes 0.085.
MOST_INTERVAL_STEP = 0.07
RHYTHM_BEATS = 91


def judge(fit: Fit, survey: Survey, repeats: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each beat's quality, from 0 to 1, and its flag. `repeats`: a wave goes with the beats."""
    belt, from_ecg = survey.belt, survey.from_ecg
    fs, times, breathing = belt.fs, fit.cycles.real, belt.x - fit.cardiac
    gains, errors = fit.gains.values[fit.cycles.inner], fit.gains.errors[fit.cycles.inner]
    # Strength is judged from the neighbours, or else small beats would be the ones thrown out.
    level = _usual(gains).clip(0)
    strength, own = level / _usual(errors), level / errors
    in_gap = over_beats(np.maximum, belt.gaps, fs, times) | (np.diff(times) > LONGEST_BEAT)
    at_rail = over_beats(np.maximum, belt.clipped, fs, times)
    shaken = _shaken(errors * fit.height, breathing, fs, strength, from_ecg)
    moved = shaken | _jolted(beat_means(fit.noise.roughness, fs, times), errors, own)

    strong = strength >= (STRONG_WITH_ECG if from_ecg else STRONG_WITHOUT_ECG)
    size = float(np.median(gains)) * fit.height / (breath_depth(breathing, fs) or 1)
    if not from_ecg:
        strong &= ~(_uneven(times, gains) | breath.follows_breath(breathing, fs, times, size))
    clean = ~(in_gap | at_rail | moved)
    if (strong & clean).sum() < max(FEWEST_STRONG, LEAST_STRONG_SHARE * (~in_gap).sum()):
        strong[:] = False
    timed = from_ecg | (strong & ~shaken & ~_fibrillates(breathing, fs, times))
    # Beats that are both wild and faint are the corners of breaths.
    found = from_ecg or (strong & clean & (timed | (size > breath.FAINT))).any()
    present = found and size > SMALLEST and repeats
    doubted = (survey.spoiled_ecg or not from_ecg) and (present or (repeats and size > STEPS))
    steps = doubted and may_be_steps(fit, breathing, survey.spoiled_ecg)

    in_sigh = breath.in_deep_breath(breathing, fs, times, fit.height)

    reasons = {
        "gap": in_gap,
        # A held breath also shows no breathing, but then the heart is plain.
        "no breathing": not strong.any() and not breath.shows_breathing(belt.x, fs),
        "rhythmic movement": steps,
        "ECG leak": survey.only_leak,
        "no heartbeat": not present,
        "clipping": at_rail & timed,
        "movement": moved & timed,
        "locked to breath": breath.locked_to_breath(breathing, fs, times),
        "unsure timing": ~timed,
        "deep breath": in_sigh & _disturbed(gains, errors),
        "weak signal": ~strong | (own < LOST),
        "irregular beat": irregular(times),
    }
    flag = np.select(np.broadcast_arrays(*reasons.values()), list(reasons), "").astype(object)
    return np.where(np.isin(flag, UNMEASURED), 0, own**2 / (own**2 + STRONG_WITH_ECG**2)), flag


def _usual(values: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(values, NEIGHBOURS, mode="mirror")


def _jolted(rough: np.ndarray, errors: np.ndarray, own: np.ndarray) -> np.ndarray:
    """A burst of noise that costs the beat its precision."""
    return (rough > JOLT) & (own < UNSHAKEN) & (errors > JOLT_ERROR * np.median(errors))


def _disturbed(gains: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Beats that are less sure than their neighbours, or that stray from them."""
    strays = np.abs(gains - _usual(gains)) > STRAY * errors
    return strays | (errors > JOLT_ERROR * np.median(errors))


def _shaken(
    errors: np.ndarray, breathing: np.ndarray, fs: float, strength: np.ndarray, from_ecg: bool
) -> np.ndarray:
    """Where the noise is large even beside a breath, and the beats do not stand far above it."""
    shaking = _usual(errors) > SHAKING * breath_depth(breathing, fs, 75)
    return shaking & (strength < (UNSHAKEN if from_ecg else UNSHAKEN_WITHOUT_ECG))


def _uneven(times: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Jolts also line up, but they come at any time and in all sizes."""
    odd_share = ndimage.uniform_filter1d(irregular(times) * 1.0, NEIGHBOURS)
    size_step = _usual(np.abs(np.diff(gains, append=gains[-2])))
    return (odd_share >= MOST_ODD_SHARE) | (size_step >= MOST_SIZE_STEP * _usual(gains))


def _fibrillates(breathing: np.ndarray, fs: float, times: np.ndarray) -> np.ndarray:
    """Intervals that jump about in a way that breathing does not explain."""
    lung = np.interp(times * fs, np.arange(len(breathing)), breathing)
    steps, flow = np.diff(np.log(np.diff(times))), np.diff(lung)
    design = np.c_[flow[:-1], flow[1:]]
    left = np.abs(steps - design @ np.linalg.lstsq(design, steps)[0])
    usual = ndimage.percentile_filter(np.r_[left, left[-1]], 75, RHYTHM_BEATS, mode="mirror")
    return usual > MOST_INTERVAL_STEP
