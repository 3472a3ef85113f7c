"""How far a record wanders by itself, and what that does to a ratio of two of its means."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FEWEST_REPEATS = 2  # one difference says too little of how large differences are
PARTS_OF_AN_EPISODE = 3  # into which it is cut where too few repeat; shorter parts miss slow drift
FEWEST_IN_PART = 5  # beats, or about a breath
FAR_APART = 0.25  # of a condition's episodes


@dataclass(frozen=True)
class Drift:
    """What a ratio's variance gains from drift."""

    variance: float = 0.0
    freedom: float = 0.0  # its degrees of freedom; 0 where the record cannot tell
    from_parts: bool = False  # whether parts of episodes stood in for repeats


@dataclass(frozen=True, eq=False)
class Blocks:
    """Runs of beats, in order of their `kind` and then of time. A kind is a side in a posture."""

    kind: np.ndarray
    time: np.ndarray
    mean: np.ndarray
    variance: np.ndarray  # of the mean, from the fit
    pull: np.ndarray
    in_condition: np.ndarray


@dataclass(frozen=True)
class Steps:
    """How blocks differ from later ones of their kind, as weighted means over the pairs."""

    excess: float  # the squared difference, less what the fit's errors give; never negative
    seconds: float  # between the two
    freedom: float


def find_drift(rows: pd.DataFrame, ratio: float, gain_held: bool) -> Drift:
    """From the `rows` of a `Ratio`: by how episodes differ, or else by how their parts do."""
    posture = 0 * rows.posture if gain_held else rows.posture
    episodes = _blocks(rows, posture, rows.episode)
    if (steps := _steps(episodes)) is not None:
        return Drift(_between_episodes(episodes, steps, ratio), steps.freedom)

    by_episode = rows.groupby([rows.side, posture, rows.episode])
    length = by_episode.time.transform("size")
    count = (length // FEWEST_IN_PART).clip(1, PARTS_OF_AN_EPISODE)
    parts = _blocks(
        rows, posture, rows.episode * PARTS_OF_AN_EPISODE + by_episode.cumcount() * count // length
    )
    if (steps := _steps(parts)) is None:
        return Drift()
    variance = steps.excess / 2 * (parts.pull @ parts.pull)
    return Drift(variance, steps.freedom, from_parts=True)


def _blocks(rows: pd.DataFrame, posture: pd.Series, number: pd.Series) -> Blocks:
    terms = rows[["weight", "pull"]].assign(
        size=rows.weight * rows["size"],
        time=rows.weight * rows.time,
        variance=(rows.weight * rows.error) ** 2,
    )
    sums = terms.groupby([rows.side, posture, number]).sum()
    return Blocks(
        kind=pd.factorize(sums.index.droplevel(-1))[0],
        time=(sums.time / sums.weight).to_numpy(),
        mean=(sums["size"] / sums.weight).to_numpy(),
        variance=(sums.variance / sums.weight**2).to_numpy(),
        pull=sums.pull.to_numpy(),
        in_condition=sums.index.get_level_values("side") == 1,
    )


def _steps(blocks: Blocks, lag: int = 1) -> Steps | None:
    """Each block against the one `lag` later. None where too few have one."""
    first = np.flatnonzero(blocks.kind[lag:] == blocks.kind[:-lag])
    if len(first) < FEWEST_REPEATS:
        return None
    later = first + lag
    seen = (blocks.mean[later] - blocks.mean[first]) ** 2
    expected = blocks.variance[first] + blocks.variance[later]
    usual = max(np.median(expected), np.median(seen), 1e-150)
    weight = 1 / (expected + usual)
    weight = (weight / weight.max()) ** 2
    # Neighbouring differences share a block, so each is worth two thirds (von Neumann 1941).
    effective_pairs = weight.sum() ** 2 / (weight**2).sum()
    return Steps(
        excess=max(0.0, np.average(seen - expected, weights=weight)),
        seconds=np.average(blocks.time[later] - blocks.time[first], weights=weight),
        freedom=max(FEWEST_REPEATS, 2 / 3 * (effective_pairs + 1)),
    )


def _between_episodes(episodes: Blocks, steps: Steps, ratio: float) -> float:
    """Episodes may differ each by itself, or follow a random walk. The larger effect counts."""
    independent = steps.excess / 2 * (episodes.pull @ episodes.pull)

    # A walk shows in episodes that lie far apart. Near ones also differ by what comes and goes.
    lag = max(1, int(FAR_APART * np.bincount(episodes.kind).max()))
    far = _steps(episodes, lag) or steps
    variance_per_second = far.excess / far.seconds
    # A level that wanders scales both sides, and so moves the condition by its ratio.
    order = np.argsort(episodes.time)
    pull = (episodes.pull * np.where(episodes.in_condition, ratio, 1))[order]
    walk = variance_per_second * (np.cumsum(pull)[:-1] ** 2 @ np.diff(episodes.time[order]))
    return max(independent, walk)
