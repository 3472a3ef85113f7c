"""Which beats can be trusted: one small rule for each flag."""

from dataclasses import dataclass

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
# A beat's strength is its usual size over its error. Beats found in the belt itself flatter it, so
# they need more.
STRONG_WITH_ECG = 3.0
STRONG_WITHOUT_ECG = 3.6
LOST = 1.5  # the strength of one beat under which it is noise even among strong ones
LEAST_STRONG_SHARE = 0.3  # of a window; fewer strong beats than this are luck
FEWEST_STRONG = 8  # beats, likewise
SMALLEST = 0.001  # of a breath: a tenth of the faintest real beat. Less is rounding.
STEPS = 0.1  # of a breath; a steady wave this large that is no heartbeat is named as movement
JOLT = 4.0  # times the usual power of the noise
JOLT_ERROR = 1.5  # times the usual error; a jolt that adds less did no harm
STRAY = 2.0  # standard errors from the neighbours' level
UNSHAKEN = 6.0  # the strength at which neither a jolt nor shaking matters
UNSHAKEN_WITHOUT_ECG = 15.0  # more, as the shaking itself may have been taken for beats
SHAKING = 0.03  # a beat's error, as a share of a breath
MOST_ODD_SHARE = 0.3  # of intervals; ectopic beats come more rarely
MOST_SIZE_STEP = 0.55  # of the size, from one beat to the next, in the median
# The upper quartile of the steps in the intervals' log, beyond what breathing explains. Sinus
# rhythm stays under 0.055. The search smooths fibrillation, which still passes 0.085.
MOST_INTERVAL_STEP = 0.07
RHYTHM_BEATS = 91


@dataclass(frozen=True, eq=False)
class Judgement:
    """For each real beat."""

    quality: np.ndarray  # from 0 to 1
    flag: np.ndarray


def judge(fit: Fit, survey: Survey, repeats: bool) -> Judgement:
    """`repeats` says that some wave goes with the beats."""
    belt = survey.belt
    fs = belt.fs
    times = fit.cycles.r_times
    breathing = belt.x - fit.cardiac
    gains = fit.gains.values[fit.cycles.real]
    errors = fit.gains.errors[fit.cycles.real]
    size = float(np.median(gains)) * fit.height / (breath_depth(breathing, fs) or 1)
    # A beat's level is its neighbours', or else small beats would be the ones thrown out.
    level = _usual(gains).clip(0)
    usual_strength = level / _usual(errors)
    own_strength = level / errors

    in_gap = over_beats(np.maximum, belt.gaps, fs, times) | (np.diff(times) > LONGEST_BEAT)
    clipped = over_beats(np.maximum, belt.clipped, fs, times)
    shaken = _shaken(errors * fit.height, breathing, fs, usual_strength, survey.from_ecg)
    jolted = _jolted(beat_means(fit.noise.roughness, fs, times), errors, own_strength)
    clean = ~(in_gap | clipped | shaken | jolted)

    if survey.from_ecg:
        strong = usual_strength >= STRONG_WITH_ECG
    else:
        strong = usual_strength >= STRONG_WITHOUT_ECG
        strong &= ~_uneven(times, gains)
        strong &= ~breath.follows_breath(breathing, fs, times, size)
    if (strong & clean).sum() < max(FEWEST_STRONG, LEAST_STRONG_SHARE * (~in_gap).sum()):
        strong[:] = False

    if survey.from_ecg:
        well_timed = np.ones(len(gains), bool)
        beats_are_real = True
    else:
        well_timed = strong & ~shaken & ~_fibrillates(breathing, fs, times)
        # Beats that are both wild and faint are the corners of breaths.
        beats_are_real = (strong & clean & (well_timed | (size > breath.FAINT))).any()
    has_heartbeat = repeats and beats_are_real and size > SMALLEST
    needs_proof = survey.spoiled_ecg or not survey.from_ecg
    has_steady_wave = has_heartbeat or (repeats and size > STEPS)
    steps = needs_proof and has_steady_wave and may_be_steps(fit, breathing, survey.spoiled_ecg)
    in_sigh = breath.in_deep_breath(breathing, fs, times, fit.height)

    reasons = {
        "gap": in_gap,
        # A held breath also shows no breathing, but then the heart is plain.
        "no breathing": not strong.any() and not breath.shows_breathing(belt.x, fs),
        "rhythmic movement": steps,
        "ECG leak": survey.only_leak,
        "no heartbeat": not has_heartbeat,
        "clipping": clipped & well_timed,
        "movement": (shaken | jolted) & well_timed,
        "locked to breath": breath.locked_to_breath(breathing, fs, times),
        "unsure timing": ~well_timed,
        "deep breath": in_sigh & _disturbed(gains, errors),
        "weak signal": ~strong | (own_strength < LOST),
        "irregular beat": irregular(times),
    }
    flag = np.select(np.broadcast_arrays(*reasons.values()), list(reasons), "").astype(object)
    quality = own_strength**2 / (own_strength**2 + STRONG_WITH_ECG**2)
    return Judgement(np.where(np.isin(flag, UNMEASURED), 0, quality), flag)


def _usual(values: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(values, NEIGHBOURS, mode="mirror")


def _jolted(rough: np.ndarray, errors: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """A burst of noise that costs the beat its precision."""
    return (rough > JOLT) & (strength < UNSHAKEN) & (errors > JOLT_ERROR * np.median(errors))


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
    flow = np.diff(np.interp(times * fs, np.arange(len(breathing)), breathing))
    steps = np.diff(np.log(np.diff(times)))
    design = np.c_[flow[:-1], flow[1:]]
    unexplained = np.abs(steps - design @ np.linalg.lstsq(design, steps)[0])
    by_beat = np.r_[unexplained, unexplained[-1]]
    upper_quartile = ndimage.percentile_filter(by_beat, 75, RHYTHM_BEATS, mode="mirror")
    return upper_quartile > MOST_INTERVAL_STEP
