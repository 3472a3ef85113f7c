"""XDF, as Lab Streaming Layer writes it, through pyxdf."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from gpuemd.io.blocks import LONGEST_PAUSES, on_one_clock
from gpuemd.io.recording import Channel, ReadError, Recording, event_table, in_memory, reading

Stream = dict[str, Any]
SETTLING = 2.0  # seconds; stamps that stay late for this long mean that samples were dropped
JITTER = 6.0  # times the spread of that lateness, under which a step in it is jitter
SLIP = 0.002  # seconds over a whole stream, within which it keeps its nominal rate


def read_xdf(path: Path) -> Recording:
    import pyxdf

    with reading(path, "an XDF file"), _errors_logged() as errors:
        # Its own smoothing of the stamps would spread a short dropout over the whole stream.
        streams = pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0]
        if errors or not streams or not all("footer" in stream for stream in streams):
            raise EOFError("a stream has no end")
        streams = [s for s in streams if len(s["time_stamps"])]
        signals = [s for s in streams if _rate(s) and not _is_text(s) and len(s["time_stamps"]) > 1]
        placed = [(s, *pair) for s in signals for pair in _channels(s, path.name)]
    if not placed:
        raise ReadError(f"{path.name} has no stream with a regular rate. Record the belt's too.")
    origin = min(start for _, start, _ in placed)
    if max(start for _, start, _ in placed) - origin > LONGEST_PAUSES:
        raise ReadError(f"The streams of {path.name} are not on one clock. Export one as CSV.")
    uses = Counter(channel.name for _, _, channel in placed)
    channels = on_one_clock(
        [
            (start - origin, replace(c, name=f"{_name(s)} {c.name}") if uses[c.name] > 1 else c)
            for s, start, c in placed
        ]
    )
    events = event_table(
        (time - origin, 0, " ".join(v if isinstance(v, str) else f"{v:g}" for v in row))
        for s in streams
        if _is_text(s) or not _rate(s)
        for time, row in zip(s["time_stamps"], s["time_series"], strict=True)
    )
    return Recording(path.name.partition(".xdf")[0], channels, events)


@contextmanager
def _errors_logged() -> Iterator[list[logging.LogRecord]]:
    """pyxdf logs damage and reads on."""
    handler, logger = BufferingHandler(capacity=2**31), logging.getLogger("pyxdf")
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)


def _first(node: Any, *keys: str) -> Any:
    for key in keys:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node


def _name(stream: Stream) -> str:
    return str(_first(stream["info"], "name") or "stream")


def _rate(stream: Stream) -> float:
    return float(_first(stream["info"], "nominal_srate") or 0)


def _is_text(stream: Stream) -> bool:
    return _first(stream["info"], "channel_format") == "string"


def _channels(stream: Stream, file: str) -> list[tuple[float, Channel]]:
    """Each with the time of its first sample."""
    start, fs, places = sample_places(np.asarray(stream["time_stamps"]), _rate(stream))
    if places[-1] > len(places) + LONGEST_PAUSES * fs:
        raise ReadError(f"In {file}, the clock of {_name(stream)!r} jumps by over a day. Split it.")
    if dropped := int(places[-1] + 1 - len(places)):
        warnings.warn(
            f"In {file}, {_name(stream)!r} dropped {dropped:,} samples. They are a gap.",
            stacklevel=2,
        )
    listed = (_first(stream["info"], "desc", "channels") or {}).get("channel", [])
    rows, channels = np.asarray(stream["time_series"]).T, []
    for i, row in enumerate(rows):
        about = listed[i] if i < len(listed) else None
        fallback = _name(stream) if len(rows) == 1 else f"{_name(stream)} {i + 1}"
        values = np.full(places[-1] + 1, np.nan, np.promote_types(row.dtype, np.float32))
        values[places] = row
        name, unit = _first(about, "label") or fallback, _first(about, "unit") or ""
        channels.append((start, replace(in_memory(name, fs, unit, values), _aliases=(fallback,))))
    return channels


def sample_places(stamps: np.ndarray, nominal: float) -> tuple[float, float, np.ndarray]:
    """The first sample's time, the rate by the recorder's clock, and each sample's number.

    A stamp is the time of arrival, so it jitters. A late packet is followed by early ones, but
    after dropped samples every stamp stays late.
    """
    times, rows = stamps - stamps[0], np.arange(len(stamps))
    reach = int(np.clip(SETTLING * nominal, 1, max(1, len(rows) // 4)))
    step = float(np.median(times[reach:] - times[:-reach])) / reach
    late = times - rows * step
    # The least lateness of the samples from each one on, and of those before it.
    after = ndimage.minimum_filter1d(late, reach, mode="nearest", origin=-(reach // 2))
    before = after[(rows - reach).clip(0)]
    rise = after - before
    least = max(0.6 * step, JITTER * 1.4826 * float(np.median(np.abs(rise))))
    skipped = np.zeros(len(rows))
    for (run,) in ndimage.find_objects(ndimage.label(rise > least)[0]):
        at = run.start + int(np.diff(after, prepend=after[0])[run].argmax())
        last = run.stop - 1
        if last - at < reach + reach // 2:
            skipped[at] = np.round(rise[at : last + 1].max() / step)
        else:  # several dropouts close together
            skipped[run] = np.diff(
                np.round((after[run] - before[run.start]) / step), prepend=0
            ).clip(0)
    places = rows + np.cumsum(skipped).astype(int)
    slope, offset = np.polyfit(places, times, 1)
    steady = abs(slope - 1 / nominal) * places[-1] < SLIP
    return float(stamps[0] + offset), nominal if steady else float(1 / slope), places
