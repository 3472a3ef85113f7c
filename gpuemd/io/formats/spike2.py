"""Spike2: .smr through Neo, .smrx through sonpy, its maker's library, and its MATLAB export."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpuemd.io.blocks import join_blocks, on_one_clock
from gpuemd.io.recording import Channel, ReadError, Recording, event_table, in_memory, reading

KIND = "a Spike2 file"
MARKER = 5  # the kind of a channel of keys or codes
MARKS = 100_000  # the most that are read from one channel
Blocks = list[tuple[float, Channel]]  # a channel's, each with its start in seconds


def read_spike2(path: Path) -> Recording:
    from neo.rawio import Spike2RawIO

    with path.open("rb") as file:
        if file.read(3) == b"S64":
            return _read_64_bit(path)
    with reading(path, KIND), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source = Spike2RawIO(str(path), try_signal_grouping=False)
        source.parse_header()
        segments = range(source.segment_count(0))
        streams = range(source.signal_streams_count())
        starts = [[source.get_signal_t_start(0, g, s) for g in segments] for s in streams]
        parts = [[(starts[s][g], _part(path, source, g, s)) for g in segments] for s in streams]
        for own in parts:
            own[-1][1][-1:]  # a cut file fails here
        marks = [
            (time, label.partition("\0")[0].strip() or str(about["name"]))
            for c, about in enumerate(source.header["event_channels"])
            for time, label in _marks(source, c)
        ]
    return _assemble(path, parts, marks)


def read_spike2_mat(path: Path, channels: list[dict[str, Any]]) -> Recording:
    """Each channel is a structure. One without a single row of values holds marks."""
    parts = []
    marks = []
    with reading(path, "a Spike2 export"):
        for own in channels:
            title, unit = (
                own[k].strip() if isinstance(own.get(k), str) else "" for k in ("title", "units")
            )
            values = np.asarray(own.get("values", ()))
            times = np.ravel(own.get("times", ()))
            if "interval" in own and "codes" not in own and values.size:
                if values.dtype.kind in "iu":  # saved as the converter's counts
                    values = values * own.get("scale", 1) + own.get("offset", 0)
                step = float(own["interval"])
                times = times if len(times) else np.ravel(own.get("start", 0))
                firsts = [0, *(1 + np.flatnonzero(np.diff(times) > 1.5 * step))]
                blocks = zip(firsts, np.split(values.ravel(), firsts[1:]), strict=True)
                parts.append(
                    [
                        (float(times[k]), in_memory(title, round(1 / step, 9), unit, x))
                        for k, x in blocks
                    ]
                )
            elif len(texts := np.ravel(own.get("text", ()))) == len(times):
                marks += [(t, str(text).strip("\0 ")) for t, text in zip(times, texts, strict=True)]
            elif "codes" in own and "values" not in own:
                codes = np.reshape(own["codes"], (len(times), -1))[:, 0]
                marks += [(t, _key(code, title)) for t, code in zip(times, codes, strict=True)]
            else:
                marks += [(t, title) for t in times]
    return _assemble(path, parts, marks)


def _key(code: int, channel: str) -> str:
    """A marker's first byte: a key, unless it is from the digital inputs or is no character."""
    code = int(code) & 255
    return chr(code) if 32 < code < 127 and not channel.lower().startswith("dig") else str(code)


def _assemble(path: Path, parts: list[Blocks], marks: list[tuple[float, str]]) -> Recording:
    if not parts:
        raise ReadError(f"{path.name} holds no waveforms. Export it again, with its signals.")
    origin = min(own[0][0] for own in parts)
    parts = [[(start - origin, part) for start, part in own] for own in parts]
    channels = on_one_clock([(0.0, join_blocks(own)) for own in parts])
    blocks = tuple((start, start + part.size / part.fs) for start, part in parts[0])
    events = event_table((time - origin, 0, text) for time, text in marks)
    return Recording(path.stem, channels, events, blocks if len(blocks) > 1 else ())


def _part(path: Path, source: Any, segment: int, stream: int) -> Channel:
    about = source.header["signal_channels"][stream]  # each channel is a stream of its own

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path, KIND):
            counts = source.get_analogsignal_chunk(0, segment, start, stop, stream)
            return counts[:, 0] * float(about["gain"]) + float(about["offset"])

    size = int(source.get_signal_size(0, segment, stream))
    fs = round(about["sampling_rate"], 9)
    return Channel(str(about["name"]), float(fs), str(about["units"]).strip(), size, read)


def _marks(source: Any, channel: int) -> list[tuple[float, str]]:
    found: dict[tuple[float, str], None] = {}
    for segment in range(source.segment_count(0)):
        ticks, _, labels = source.get_event_timestamps(0, segment, channel)
        times = source.rescale_event_timestamp(ticks, "float64", channel)
        texts = [""] * len(times) if labels is None else [*map(str, labels)]
        about = source.header["event_channels"][channel]
        if source._channel_infos[int(about["id"])]["kind"] == MARKER:  # Neo gives it as a number
            texts = [_key(int(code), str(about["name"])) for code in texts]
        found |= dict.fromkeys(zip(times.tolist(), texts, strict=True))
    return list(found)


def _read_64_bit(path: Path) -> Recording:
    try:
        import sonpy
    except ImportError:
        raise ReadError(
            f"{path.name} is in Spike2's 64-bit format, which only its maker's library reads. "
            "Run: pip install sonpy. Or export it from Spike2 as .smr or EDF."
        ) from None
    with reading(path, KIND):
        file = sonpy.SonFile(str(path), True)
        parts = []
        marks = []
        if file.GetOpenError() or file.FileSize() > path.stat().st_size:
            raise EOFError("samples are missing")
        tick = file.GetTimeBase()
        for c in range(file.MaxChannels()):
            kind = file.ChannelType(c).name
            if kind in ("Adc", "RealWave") and (blocks := _waveform(file, c)):
                parts.append(blocks)
            elif kind == "TextMark":
                marks += [(m.Tick * tick, m.GetString()) for m in file.ReadTextMarks(c, MARKS, 0)]
            elif kind == "Marker":
                title = file.GetChannelTitle(c)
                marks += [
                    (m.Tick * tick, _key(m.Code1, title)) for m in file.ReadMarkers(c, MARKS, 0)
                ]
    return _assemble(path, parts, marks)


def _waveform(file: Any, channel: int) -> Blocks:
    """A read stops at a pause, so each gives one block."""
    step = file.ChannelDivide(channel)
    last = file.ChannelMaxTime(channel)
    tick = file.GetTimeBase()
    name = file.GetChannelTitle(channel)
    unit = file.GetChannelUnits(channel)
    blocks = []
    at = 0
    while at <= last:
        at = file.FirstTime(channel, at, last + 1)
        if at < 0 or not len(x := file.ReadFloats(channel, (last - at) // step + 1, at)):
            raise EOFError("samples are missing")
        blocks.append((at * tick, in_memory(name, round(1 / (step * tick), 9), unit, x)))
        at += (len(x) - 1) * step + 1
    return blocks
