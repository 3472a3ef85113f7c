"""XDF, as Lab Streaming Layer writes it, through pyxdf."""

import io
import logging
import re
import warnings
import zlib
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
PACKETS = 12  # the fewest that must all be late, where only each packet has a stamp of its own
MARKS = re.compile(r"mark|event|trig|stim|code|key|button", re.IGNORECASE)
# A stream that states no rate has one if it is this fast, in Hz, and strays by so few seconds.
SLOWEST = 5.0
ON_TIME = 0.25
LEAST_GRID = 4  # Hz, for any other
SILENT = 10  # usual steps, that make a gap in such a stream
SLIP = 0.002  # seconds over a whole stream, within which it keeps its nominal rate


def read_xdf(path: Path) -> Recording:
    import pyxdf

    with reading(path, "an XDF file"), _errors_logged() as errors:
        content, lost = _whole_chunks(path)
        # Its own smoothing of the stamps would spread a short dropout over the whole stream.
        streams = pyxdf.load_xdf(io.BytesIO(content), dejitter_timestamps=False)[0]
        del content
        if errors or not streams:
            raise EOFError(errors[0].getMessage() if errors else "it has no stream")
        ended = all("footer" in stream for stream in streams)
        streams = [s for s in streams if len(s["time_stamps"])]
        signals = [s for s in streams if not _is_marks(s) and len(s["time_stamps"]) > 1]
        rates = [_rate(s) or _found_rate(s["time_stamps"]) for s in signals]
        even = [(s, rate) for s, rate in zip(signals, rates, strict=True) if rate]
        placed = [(s, *pair) for s, rate in even for pair in _evenly(s, rate, path.name)]
    if not placed:
        raise ReadError(f"{path.name} has no stream with a regular rate. Record the belt's too.")
    origin = min(start for _, start, _ in placed)
    if max(start for _, start, _ in placed) - origin > LONGEST_PAUSES:
        raise ReadError(f"The streams of {path.name} are not on one clock. Export one as CSV.")
    end = max(start + c.size / c.fs for _, start, c in placed)
    if lost or not ended:
        unread = f", and {lost:,} bytes after them are not" if lost else ""
        warnings.warn(
            f"{path.name} has no proper end, as after a recorder's crash. Its "
            f"{end - origin:,.1f} s of whole samples are read{unread}. If the recorder did not "
            "stop there, copy it again.",
            stacklevel=2,
        )
    uneven = (s for s, rate in zip(signals, rates, strict=True) if not rate)
    placed += [(s, origin, c) for s in uneven for c in _by_stamps(s, origin, end)]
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
        if _is_marks(s)
        for time, row in zip(s["time_stamps"], s["time_series"], strict=True)
    )
    return Recording(path.name.partition(".xdf")[0], channels, events)


def _whole_chunks(path: Path) -> tuple[bytes, int]:
    """The file up to its last whole chunk, and the number of bytes after that."""
    if (content := path.read_bytes()).startswith(b"\x1f\x8b"):
        content = zlib.decompressobj(31).decompress(content)  # which also gives a cut file's start
    at = len(b"XDF:")
    while at < len(content) and (width := content[at]) in (1, 4, 8):
        after = at + 1 + width + int.from_bytes(content[at + 1 : at + 1 + width], "little")
        if after > len(content):
            break
        at = after
    return content[:at], len(content) - at


@contextmanager
def _errors_logged() -> Iterator[list[logging.LogRecord]]:
    """pyxdf logs damage and reads on."""
    handler = BufferingHandler(capacity=2**31)
    logger = logging.getLogger("pyxdf")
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


def _is_marks(stream: Stream) -> bool:
    """Text, or numbers without a rate that are codes: by their label, or as bare whole numbers."""
    kind = str(_first(stream["info"], "type") or "")
    if _first(stream["info"], "channel_format") == "string":
        return True
    if _rate(stream):
        return False
    return bool(
        MARKS.search(f"{kind} {_name(stream)}") or not (kind or (stream["time_series"] % 1).any())
    )


def _found_rate(stamps: np.ndarray) -> float:
    """That of a stream which states none, or 0 unless it is fast and keeps to it."""
    if (
        len(stamps) < 16
        or (len(stamps) - 1) < SLOWEST * (stamps[-1] - stamps[0])
        or stamps[-1] <= stamps[0]
    ):
        return 0.0
    guess = (len(stamps) - 1) / (stamps[-1] - stamps[0])
    start, fs, places = sample_places(stamps, float(round(guess)))
    return fs * bool(np.percentile(np.abs(stamps - start - places / fs), 95) < ON_TIME)


def _evenly(stream: Stream, rate: float, file: str) -> list[tuple[float, Channel]]:
    """Each channel with the time of its first sample."""
    start, fs, places = sample_places(np.asarray(stream["time_stamps"]), rate)
    if places[-1] > len(places) + LONGEST_PAUSES * fs:
        raise ReadError(f"In {file}, the clock of {_name(stream)!r} jumps by over a day. Split it.")
    if dropped := int(places[-1] + 1 - len(places)):
        warnings.warn(
            f"In {file}, {_name(stream)!r} dropped {dropped:,} samples. They are a gap.",
            stacklevel=2,
        )
    rows = np.asarray(stream["time_series"]).T
    values = np.full((len(rows), places[-1] + 1), np.nan, np.promote_types(rows.dtype, np.float32))
    values[:, places] = rows
    return [(start, channel) for channel in _channels(stream, fs, values)]


def _by_stamps(stream: Stream, start: float, end: float) -> list[Channel]:
    """Values that come when they will, such as each beat's heart rate, joined by lines."""
    order = np.argsort(stream["time_stamps"], kind="stable")
    stamps = stream["time_stamps"][order]
    rows = np.asarray(stream["time_series"])[order].T
    usual = (len(stamps) - 1) / max(stamps[-1] - stamps[0], 1.0)
    fs = max(LEAST_GRID, round(usual))
    t = start + np.arange(int((end - start) * fs)) / fs
    values = np.array([np.interp(t, stamps, row, np.nan, np.nan) for row in rows])
    steps = np.diff(stamps)[(np.searchsorted(stamps, t) - 1).clip(0, len(stamps) - 2)]
    values[:, steps > max(1, SILENT / usual)] = np.nan
    return _channels(stream, fs, values)


def _channels(stream: Stream, fs: float, rows: np.ndarray) -> list[Channel]:
    listed = (_first(stream["info"], "desc", "channels") or {}).get("channel", [])
    channels = []
    for i, row in enumerate(rows):
        about = listed[i] if i < len(listed) else None
        fallback = _name(stream) if len(rows) == 1 else f"{_name(stream)} {i + 1}"
        name = _first(about, "label") or fallback
        unit = _first(about, "unit") or ""
        kind = _first(about, "type") or _first(stream["info"], "type")
        channels.append(
            replace(in_memory(name, fs, unit, row), _aliases=(fallback, *([kind] if kind else [])))
        )
    return channels


def sample_places(stamps: np.ndarray, nominal: float) -> tuple[float, float, np.ndarray]:
    """The first sample's time, the rate by the recorder's clock, and each sample's number.

    A stamp is the time of arrival, so it jitters. A late packet is followed by early ones, but
    after dropped samples every stamp stays late.
    """
    times = stamps - stamps[0]
    rows = np.arange(len(stamps))
    # Every second packet or so comes early, which a dropout never does.
    jumps = np.diff(times) - np.median(np.diff(times))
    early = -jumps[jumps < -0.1 / nominal]
    packet, jitter = (len(rows) / (2 * len(early)), np.median(early)) if len(early) >= 8 else (0, 0)
    reach = int(np.clip(max(SETTLING * nominal, PACKETS * packet), 1, max(1, len(rows) // 4)))
    step = float(np.median(times[reach:] - times[:-reach])) / reach
    late = times - rows * step
    # The least lateness of the samples from each one on, and of those before it.
    after = ndimage.minimum_filter1d(late, reach, mode="nearest", origin=-(reach // 2))
    before = after[(rows - reach).clip(0)]
    rise = after - before
    least = max(
        0.6 * step, JITTER * 1.4826 * float(np.median(np.abs(rise))), JITTER * jitter * (packet > 4)
    )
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
