"""Beats without an ECG: cut the cardiac modes into the run of beats that explains them best.

A beat of twice or half the true length explains less of the signal, so the rate needs no prior.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from gpuemd.cardio.adaptive.shape import GRID, find_ejection
from gpuemd.cardio.signals.cycles import mode_frequencies, stack_beats
from gpuemd.cardio.signals.filters import band_pass, resample

FS = 50.0
LENGTHS = np.arange(13, 86)  # samples: 35 to 230 beats a minute
SLOWEST_MODE = 0.45  # Hz
BAND = (0.6, 8.0)  # Hz
SAMPLES_PER_FREEDOM = 3.0  # at FS, in BAND
ECHO = 0.5  # how much a single beat may resemble itself half a cycle on
ECHO_PENALTY = 0.8  # of the match, for each unit of resemblance beyond that
COST_OF_A_BEAT = 0.5  # in log-likelihood, so that many short beats do not win by fitting noise
JUMP = (1.5, 0.09)  # the price of a change in length, and the usual change in its log
LIKE_LENGTH = 0.2  # in the log of the length: beats this near share a shape
PRIOR_BEATS = 5  # what all other lengths weigh together, where few beats are alike
SLOW_SIZE, QUICK_SIZE = 4.0, 1.2  # seconds over which size is evened out: a breath, and a beat
HALF_OCTAVE = 0.3  # in the log of the frequency
SPIKE = 1.6  # times a quiet beat's height
QUIET_BEATS = 20  # the percentile of heights that spikes do not reach
TEXTBOOK_EJECTION = (0.25, 0.42)  # seconds at 60 beats a minute, and the most of a cycle
LEAD = 0.06  # cycles by which a beat's start comes before its ejection, much as an R peak does


def find_beats(belt: np.ndarray, imfs: np.ndarray, fs: float, usable: np.ndarray) -> np.ndarray:
    """The beats' starts in seconds. It always finds some: whether they are real is judged later."""
    fast = np.logical_and.accumulate(mode_frequencies(imfs, fs) >= SLOWEST_MODE)
    y, response = _flatten(resample(imfs[fast].sum(axis=0) * usable, fs, FS))
    shapes = _textbook_beats(response)
    guesses = [_segment(y, [sign * shape for shape in shapes]) for sign in (1, -1)]
    guesses = [_segment(y, _learn(y, starts)) for starts, _ in guesses]
    best = max(guesses, key=lambda guess: guess[1])
    # A beat with a strong second wave can pass for two. See whether pairs of them fit better.
    paired = _segment(y, _learn(y, _segment(y, _learn(y, best[0][::2]))[0]))
    starts = max(best, paired, key=lambda guess: guess[1])[0]

    # Any phase of the cycle marks a beat equally well. Move the marks to just before ejection.
    slowest = 0.5 * FS / np.percentile(np.diff(starts), 90)
    beats = stack_beats(
        band_pass(belt, fs, slowest, 10), fs, starts[:-1] / FS, np.diff(starts) / FS, len(GRID)
    )
    onset = find_ejection(np.median(beats, axis=0), anywhere=True)[0]
    starts = starts[:-1] + ((onset - LEAD + 0.5) % 1 - 0.5) * np.diff(starts)
    for _ in range(2):
        starts = _segment(y, _learn(y, starts))[0]
    return starts / FS


def _flatten(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`x` with a flat spectrum in BAND and a steady size; and the filter's gain up to FS / 2."""
    x = x / _local_size(x, SLOW_SIZE)
    frequency, power = signal.welch(x, FS, nperseg=min(len(x), 512), average="median")
    # Smoothing over half an octave flattens what is left of breathing, but spares the heart's
    # lines.
    f = frequency[1:]
    near = np.exp(-0.5 * (np.log(f[:, None] / f) / HALF_OCTAVE) ** 2) / f
    smooth = near @ power[1:] / near.sum(axis=1)
    gain = (smooth + 1e-3 * smooth.max() + 1e-30) ** -0.5
    gain /= np.sqrt((1 + (BAND[0] / f) ** 8) * (1 + (f / BAND[1]) ** 8))
    response = np.interp(np.linspace(0, FS / 2, 501), frequency, np.r_[0, gain])
    size = fft.next_fast_len(len(x) + 200, real=True)
    spectrum = fft.rfft(x, size) * _gain_at(fft.rfftfreq(size, 1 / FS), response)
    y = fft.irfft(spectrum, size)[: len(x)]
    y = _mute_spikes(y / _local_size(y, SLOW_SIZE))
    return y / _local_size(y), response


def _mute_spikes(y: np.ndarray) -> np.ndarray:
    """Fade out what towers over the beats, such as the corner of a breath or a jolt."""
    step = int(FS / 2)
    tallest = ndimage.maximum_filter1d(np.abs(y), int(1.3 * FS))[::step]
    beat = ndimage.percentile_filter(tallest, QUIET_BEATS, 31, mode="mirror")
    beat = np.interp(np.arange(len(y)) / step, np.arange(len(beat)), beat) + 1e-30
    near = ndimage.gaussian_filter1d(ndimage.maximum_filter1d(np.abs(y), int(0.25 * FS)), 2)
    return y / (1 + np.minimum(near / (SPIKE * beat), 100) ** 6)


def _gain_at(frequency: np.ndarray, response: np.ndarray) -> np.ndarray:
    return np.interp(frequency, np.linspace(0, FS / 2, len(response)), response)


def _local_size(x: np.ndarray, seconds: float = QUICK_SIZE) -> np.ndarray:
    size = np.sqrt(ndimage.gaussian_filter1d(x**2, seconds * FS))
    return np.maximum(size, 0.2 * np.median(size) + 1e-6 * size.max() + 1e-30)


def _textbook_beats(response: np.ndarray) -> list[np.ndarray]:
    """A quick fall and a slow refill for each length, as the flattening filter would leave them."""
    shapes = []
    for length in LENGTHS:
        ejection = min(TEXTBOOK_EJECTION[0] / np.sqrt(length / FS), TEXTBOOK_EJECTION[1])
        turn = np.interp(np.arange(length) / length, [LEAD, LEAD + ejection, 1 + LEAD], [0, 1, 2])
        shape = np.cos(np.pi * np.minimum(turn, 1)) + 2 * np.maximum(turn - 1, 0)
        shapes.append(
            fft.irfft(fft.rfft(shape) * _gain_at(fft.rfftfreq(length, 1 / FS), response), length)
        )
    return shapes


def _learn(y: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    """For each length, the mean of the beats found so far, favouring those of like length."""
    lengths = np.diff(starts).clip(1)
    beats = stack_beats(y, 1.0, starts[:-1], lengths, len(GRID))
    likeness = np.exp(-0.5 * (np.log(LENGTHS[:, None] / lengths) / LIKE_LENGTH) ** 2)
    likeness += PRIOR_BEATS / len(lengths)
    return [
        np.interp(np.arange(n) / n, GRID, mean)
        for n, mean in zip(LENGTHS, likeness @ beats, strict=True)
    ]


def _segment(y: np.ndarray, shapes: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """The best starts, by dynamic programming over each beat's end and length, and their score."""
    n, shortest, longest = len(y), LENGTHS[0], LENGTHS[-1]
    bank = np.zeros((longest, len(LENGTHS)), np.float32)
    for column, shape in enumerate(shapes):
        unit = (shape - shape.mean()) / (np.linalg.norm(shape - shape.mean()) + 1e-30)
        # A shape that repeats within itself is really two or three beats.
        echo = max(unit @ np.roll(unit, round(len(unit) / parts)) for parts in (2, 3))
        bank[: len(unit), column] = unit * (1 - ECHO_PENALTY * max(0, echo - ECHO))
    match = sliding_window_view(np.pad(y, (0, longest)).astype(np.float32), longest) @ bank
    reward = match * np.abs(match) / (2 * SAMPLES_PER_FREEDOM) - COST_OF_A_BEAT
    # Heavy tails let an ectopic beat or a sudden change of rate through, at a price.
    change = np.log(LENGTHS[:, None] / LENGTHS) / JUMP[1]
    jump = JUMP[0] * np.log1p(change**2).astype(np.float32)

    # best[s, j]: the best score of all that ends at s, given that a beat of length j comes next.
    columns = np.arange(len(LENGTHS))
    best = np.full((n + 1, len(LENGTHS)), -np.inf, np.float32)
    best[:longest][np.arange(longest)[:, None] < LENGTHS] = 0
    ending = np.full_like(best, -np.inf)
    for first in range(shortest, n + 1, shortest):
        ends = np.arange(first, min(first + shortest, n + 1))
        begins = ends[:, None] - LENGTHS
        ending[ends] = np.where(
            begins >= 0, best[begins, columns] + reward[begins, columns], -np.inf
        )
        best[ends] = np.maximum(best[ends], (ending[ends][:, :, None] - jump).max(axis=1))

    tail = np.where(np.arange(longest)[::-1, None] < LENGTHS, ending[-longest:], -np.inf)
    row, column = divmod(int(tail.argmax()), len(LENGTHS))
    starts = [n + 1 - longest + int(row)]
    while True:
        starts.append(starts[-1] - LENGTHS[column])
        options = ending[starts[-1]] - jump[:, column]
        if starts[-1] < LENGTHS[column] and options.max() <= 0:
            return np.array(starts[::-1], float), float(tail.max())
        column = int(options.argmax())
