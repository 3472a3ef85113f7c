"""Beats without an ECG: cut the cardiac modes into the run of beats that explains them best.

A beat of twice or half the true length explains less of the signal, so the rate needs no prior.
Starts and lengths are in samples at FS here.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from gpuemd.cardio.adaptive.shape import GRID, find_ejection
from gpuemd.cardio.signals.cycles import mode_frequencies, stack_beats
from gpuemd.cardio.signals.filters import band_pass, resample

FS = 50.0
SHORTEST = 13  # samples: 230 beats a minute
LONGEST = 85  # samples: 35 beats a minute
LENGTHS = np.arange(SHORTEST, LONGEST + 1)
SLOWEST_MODE = 0.45  # Hz

# The signal is whitened between these Hz.
LOWEST = 0.6
HIGHEST = 8.0
HALF_OCTAVE = 0.3  # in the log of the frequency
FILTER_FREQUENCIES = np.linspace(0, FS / 2, 501)  # Hz, at which the whitening filter is tabulated
# Seconds over which its size is evened out.
BREATH_SECONDS = 4.0
BEAT_SECONDS = 1.2
SPIKE = 1.6  # times a quiet beat's height
QUIET_BEATS = 20  # the percentile of heights that spikes do not reach

# Scores are log-likelihoods.
SAMPLES_PER_FREEDOM = 3.0  # at FS, in that band
ECHO = 0.5  # how much a single beat may resemble itself half a cycle on
ECHO_PENALTY = 0.8  # of the match, for each unit of resemblance beyond that
COST_OF_A_BEAT = 0.5  # so that many short beats do not win by fitting noise
COST_OF_A_CHANGE = 1.5  # in length, from one beat to the next
USUAL_CHANGE = 0.09  # in the log of the length

LIKE_LENGTH = 0.2  # in the log of the length: beats this near share a template
PRIOR_BEATS = 5  # what all other lengths weigh together, where few beats are alike
EJECTION_SECONDS = 0.25  # of a textbook beat, at 60 a minute
LONGEST_EJECTION = 0.42  # of a cycle
LEAD = 0.06  # cycles by which a beat's start comes before its ejection, much as an R peak does
AVERAGED_BELOW = 10  # Hz: the band of the average beat in which ejection is sought


@dataclass(frozen=True, eq=False)
class Cutting:
    """One way to cut the signal into beats."""

    starts: np.ndarray
    score: float


def find_beats(belt: np.ndarray, imfs: np.ndarray, fs: float, usable: np.ndarray) -> np.ndarray:
    """The beats' starts in seconds. It always finds some: whether they are real is judged later."""
    fast = np.logical_and.accumulate(mode_frequencies(imfs, fs) >= SLOWEST_MODE)
    y, filter_gain = _whiten(resample(imfs[fast].sum(axis=0) * usable, fs, FS))

    textbook = _textbook_templates(filter_gain)
    falling = _refine(y, _cut(y, textbook).starts)
    rising = _refine(y, _cut(y, [-template for template in textbook]).starts)
    best = max(falling, rising, key=lambda cutting: cutting.score)
    # A beat with a strong second wave can pass for two. See whether pairs of them fit better.
    in_pairs = _refine(y, _refine(y, best.starts[::2]).starts)
    best = max(best, in_pairs, key=lambda cutting: cutting.score)

    starts = _just_before_ejection(belt, fs, best.starts)
    return _refine(y, _refine(y, starts).starts).starts / FS


def _refine(y: np.ndarray, starts: np.ndarray) -> Cutting:
    """Cut `y` anew, with templates from these beats."""
    return _cut(y, _learned_templates(y, starts))


def _just_before_ejection(belt: np.ndarray, fs: float, starts: np.ndarray) -> np.ndarray:
    """Any phase of the cycle marks a beat equally well, so the marks are moved to where R is."""
    lengths = np.diff(starts)
    lowest = 0.5 * FS / np.percentile(lengths, 90)
    fast = band_pass(belt, fs, lowest, AVERAGED_BELOW)
    beats = stack_beats(fast, fs, starts[:-1] / FS, lengths / FS, len(GRID))
    ejection = find_ejection(np.median(beats, axis=0), anywhere=True)
    move = (ejection.start - LEAD + 0.5) % 1 - 0.5
    return starts[:-1] + move * lengths


def _whiten(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`x` with a flat spectrum and a steady size, and the filter's gain at FILTER_FREQUENCIES."""
    x = x / _local_size(x, BREATH_SECONDS)
    filter_gain = _whitening_gain(x)
    size = fft.next_fast_len(len(x) + 200, real=True)  # four seconds keep the two ends apart
    y = _filtered(x, filter_gain, size)[: len(x)]
    y = _mute_spikes(y / _local_size(y, BREATH_SECONDS))
    return y / _local_size(y, BEAT_SECONDS), filter_gain


def _whitening_gain(x: np.ndarray) -> np.ndarray:
    """Smoothing over half an octave flattens what is left of breathing, and spares the heart."""
    frequency, power = signal.welch(x, FS, nperseg=min(len(x), 512), average="median")
    f = frequency[1:]
    nearness = np.exp(-0.5 * (np.log(f[:, None] / f) / HALF_OCTAVE) ** 2) / f
    smooth = nearness @ power[1:] / nearness.sum(axis=1)
    gain = (smooth + 1e-3 * smooth.max() + 1e-30) ** -0.5
    gain /= np.sqrt((1 + (LOWEST / f) ** 8) * (1 + (f / HIGHEST) ** 8))
    return np.interp(FILTER_FREQUENCIES, frequency, np.r_[0, gain])


def _filtered(x: np.ndarray, filter_gain: np.ndarray, size: int) -> np.ndarray:
    """As one cycle of `size` samples."""
    gain = np.interp(fft.rfftfreq(size, 1 / FS), FILTER_FREQUENCIES, filter_gain)
    return fft.irfft(fft.rfft(x, size) * gain, size)


def _mute_spikes(y: np.ndarray) -> np.ndarray:
    """Fade out what towers over the beats, such as the corner of a breath or a jolt."""
    half_second = int(FS / 2)
    heights = ndimage.maximum_filter1d(np.abs(y), int(1.3 * FS))[::half_second]
    quiet = ndimage.percentile_filter(heights, QUIET_BEATS, 31, mode="mirror")
    quiet = np.interp(np.arange(len(y)) / half_second, np.arange(len(quiet)), quiet) + 1e-30
    envelope = ndimage.gaussian_filter1d(ndimage.maximum_filter1d(np.abs(y), int(0.25 * FS)), 2)
    return y / (1 + np.minimum(envelope / (SPIKE * quiet), 100) ** 6)


def _local_size(x: np.ndarray, seconds: float) -> np.ndarray:
    size = np.sqrt(ndimage.gaussian_filter1d(x**2, seconds * FS))
    least = 0.2 * np.median(size) + 1e-6 * size.max() + 1e-30
    return np.maximum(size, least)


def _textbook_templates(filter_gain: np.ndarray) -> list[np.ndarray]:
    """A quick fall and a slow refill for each length, as the whitening filter would leave them."""
    templates = []
    for length in LENGTHS:
        ejection = min(EJECTION_SECONDS / np.sqrt(length / FS), LONGEST_EJECTION)
        # From 0 to 1 while the heart empties, and on to 2 while it fills.
        stage = np.interp(np.arange(length) / length, [LEAD, LEAD + ejection, 1 + LEAD], [0, 1, 2])
        beat = np.cos(np.pi * np.minimum(stage, 1)) + 2 * np.maximum(stage - 1, 0)
        templates.append(_filtered(beat, filter_gain, len(beat)))
    return templates


def _learned_templates(y: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    """For each length, the mean of the beats found so far, favouring those of like length."""
    lengths = np.diff(starts).clip(1)
    beats = stack_beats(y, 1.0, starts[:-1], lengths, len(GRID))
    likeness = np.exp(-0.5 * (np.log(np.divide.outer(LENGTHS, lengths)) / LIKE_LENGTH) ** 2)
    likeness += PRIOR_BEATS / len(lengths)
    return [
        np.interp(np.arange(length) / length, GRID, mean)
        for length, mean in zip(LENGTHS, likeness @ beats, strict=True)
    ]


def _beat_scores(y: np.ndarray, templates: list[np.ndarray]) -> np.ndarray:
    """For a beat of each length at each sample: (start, length)."""
    bank = np.zeros((LONGEST, len(LENGTHS)), np.float32)
    for column, template in enumerate(templates):
        centred = template - template.mean()
        unit = centred / (np.linalg.norm(centred) + 1e-30)
        # A template that repeats within itself is really two or three beats.
        echo = max(unit @ np.roll(unit, round(len(unit) / parts)) for parts in (2, 3))
        bank[: len(unit), column] = unit * (1 - ECHO_PENALTY * max(0, echo - ECHO))
    match = sliding_window_view(np.pad(y, (0, LONGEST)).astype(np.float32), LONGEST) @ bank
    return match * np.abs(match) / (2 * SAMPLES_PER_FREEDOM) - COST_OF_A_BEAT


def _cut(y: np.ndarray, templates: list[np.ndarray]) -> Cutting:
    """The best run of beats, by dynamic programming over each beat's end and length."""
    scores = _beat_scores(y, templates)
    # Heavy tails let an ectopic beat or a sudden change of rate through, at a price.
    change = np.log(np.divide.outer(LENGTHS, LENGTHS)) / USUAL_CHANGE
    change_cost = COST_OF_A_CHANGE * np.log1p(change**2).astype(np.float32)

    # The best total score up to each sample, by the length of the beat that ends there, and by that
    # of the beat that starts there.
    ending = np.full((len(y) + 1, len(LENGTHS)), -np.inf, np.float32)
    starting = ending.copy()
    fits_in_one_beat = np.less.outer(np.arange(LONGEST), LENGTHS)
    starting[:LONGEST][fits_in_one_beat] = 0
    columns = np.arange(len(LENGTHS))
    # No beat is shorter than SHORTEST, so that many ends can be done at once.
    for first in range(SHORTEST, len(y) + 1, SHORTEST):
        ends = np.arange(first, min(first + SHORTEST, len(y) + 1))
        begins = ends[:, None] - LENGTHS
        totals = starting[begins, columns] + scores[begins, columns]
        ending[ends] = np.where(begins >= 0, totals, -np.inf)
        # The earlier beat's length comes first, as NumPy reduces that axis fastest.
        going_on = (ending[ends].T.copy()[:, :, None] - change_cost[:, None]).max(axis=0)
        starting[ends] = np.maximum(starting[ends], going_on)

    # The last beat ends within its own length of the signal's end. Trace back from there.
    last = np.where(fits_in_one_beat[::-1], ending[-LONGEST:], -np.inf)
    row, column = divmod(int(last.argmax()), len(LENGTHS))
    starts = [len(y) + 1 - LONGEST + row]
    while True:
        starts.append(starts[-1] - LENGTHS[column])
        earlier = ending[starts[-1]] - change_cost[:, column]
        if starts[-1] < LENGTHS[column] and earlier.max() <= 0:
            return Cutting(np.array(starts[::-1], float), float(last.max()))
        column = int(earlier.argmax())
