"""Recordings that stop and start: their blocks on one timeline, with gaps between."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuemd.io.recording import Channel, Recording, part_of

LONGEST_PAUSES = 86_400.0  # seconds in all
UNKNOWN_PAUSE = 5.0  # seconds


def place_blocks(name: str, starts: Sequence[float], lengths: Sequence[float]) -> list[float]:
    """Each block's start from the first's, by the recorder's clock where that makes sense."""
    pauses = np.diff(starts) - np.array(lengths[:-1])
    if not (pauses > -0.5).all() or pauses.sum() > LONGEST_PAUSES:
        warnings.warn(
            f"The pauses between the blocks of {name} are unknown, or last over a day. Each is "
            f"set to {UNKNOWN_PAUSE:g} s: see the recording's blocks.",
            stacklevel=2,
        )
        pauses = np.full(len(pauses), UNKNOWN_PAUSE)
    return [0.0, *np.cumsum(pauses.clip(0) + lengths[:-1]).tolist()]


def join_blocks(parts: Sequence[tuple[float, Channel]]) -> Channel:
    """One channel from its blocks and their starts in seconds. The gaps take no memory."""
    first = parts[0][1]
    offsets = [round(start * first.fs) for start, _ in parts]

    def read(start: int, stop: int) -> np.ndarray:
        x = np.full(stop - start, np.nan)
        for offset, (_, part) in zip(offsets, parts, strict=True):
            a = max(start, offset)
            b = min(stop, offset + part.size)
            if a < b:
                x[a - start : b - start] = part._reader(a - offset, b - offset)
        return x

    return replace(first, size=offsets[-1] + parts[-1][1].size, _reader=read)


def with_pauses(
    recording: Recording, stored: np.ndarray, clock: np.ndarray, marked: np.ndarray
) -> Recording:
    """A recording whose blocks were stored end to end, with its pauses put back.

    The arrays give each block's start in seconds: among the samples, by the recorder's clock, and
    as the events count time.
    """
    lengths = np.diff(stored, append=recording.duration).tolist()
    starts = place_blocks(recording.name, clock.tolist(), lengths)
    events = recording.events.copy()
    block = (np.searchsorted(marked, events.time, side="right") - 1).clip(0)
    events["time"] += (starts - marked)[block]
    channels = (
        join_blocks(
            [
                (start, part_of(c, round(at * c.fs), round(length * c.fs)))
                for start, at, length in zip(starts, stored, lengths, strict=True)
            ]
        )
        for c in recording._signals
    )
    blocks = tuple((start, start + n) for start, n in zip(starts, lengths, strict=True))
    return replace(recording, _signals=tuple(channels), events=events, blocks=blocks)


def on_one_clock(parts: Sequence[tuple[float, Channel]]) -> tuple[Channel, ...]:
    """Channels that start at these seconds, padded with gaps to run from 0 to one end."""
    end = max(start + c.size / c.fs for start, c in parts)
    return tuple(join_blocks([(start, c), (end, replace(c, size=0))]) for start, c in parts)
