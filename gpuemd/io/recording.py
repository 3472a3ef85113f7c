"""A recording: named channels, each at its own rate, that are read only when asked for."""

import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from gpuemd.plots.card import card
from gpuemd.validate import number

IMPOSSIBLE = 1e30  # no sensor gives this; it is a marker for "missing", or a misread
Reader = Callable[[int, int], np.ndarray]


class ReadError(ValueError):
    """A file cannot be read. The message names it, the cause and the remedy."""


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises into a message about the file."""
    try:
        yield
    except (ReadError, MemoryError, PermissionError, ModuleNotFoundError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, NotImplementedError):
            raise ReadError(
                f"{path.name} is {kind} in a form that is not supported ({cause}). "
                "Export it as EDF."
            ) from None
        raise ReadError(
            f"{path.name} could not be read as {kind} ({cause}). It may be cut short, or of a kind "
            "that is not supported. Copy it again, or export it as EDF."
        ) from None


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal.

    Attributes
    ----------
    name : str
    fs : float
        The sampling rate, in Hz.
    unit : str
        As the file gives it, or empty.
    size : int
        The number of samples, gaps included.
    values : ndarray
        The samples as float64, with NaN in gaps. They are read on first use.
    """

    name: str
    fs: float
    unit: str
    size: int
    _reader: Reader = field(repr=False)
    _aliases: tuple[str, ...] = field(default=(), repr=False)  # other names that the file gives it

    @cached_property
    def values(self) -> np.ndarray:
        return self[:]

    def __getitem__(self, samples: slice) -> np.ndarray:
        """Read a slice of the samples, and no more of the file than that."""
        if not isinstance(samples, slice) or samples.step not in (None, 1):
            raise TypeError("A channel takes a plain slice. Use .values for anything else.")
        start, stop, _ = samples.indices(self.size)
        if stop <= start:
            return np.empty(0)
        with np.errstate(invalid="ignore"):
            x = np.array(self._reader(start, stop), dtype=float)
        if (impossible := np.abs(x) > IMPOSSIBLE).any():
            warn_impossible(self.name, int(impossible.sum()))
            x[impossible] = np.nan
        return x


def warn_impossible(name: str, count: int) -> None:
    warnings.warn(
        f"{name!r} has {count:,} samples that cannot be real. They are a gap.", stacklevel=3
    )


def in_memory(name: str, fs: float, unit: str, values: np.ndarray) -> Channel:
    return Channel(name, float(fs), unit, len(values), lambda start, stop: values[start:stop])


def part_of(channel: Channel, first: int, size: int) -> Channel:
    return replace(channel, size=size, _reader=lambda a, b: channel._reader(first + a, first + b))


def event_table(rows: Iterable[tuple[float, float, str]] = ()) -> pd.DataFrame:
    table = pd.DataFrame(list(rows), columns=["time", "duration", "text"])
    return table.astype({"time": float, "duration": float, "text": str}).sort_values(
        "time", kind="stable", ignore_index=True
    )


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """The contents of a file. ``recording[name]`` gives a `Channel`, in any letter case.

    Attributes
    ----------
    name : str
        The file's name, without its ending.
    channels : list of str
    duration : float
        In seconds.
    events : pandas.DataFrame
        Marks and comments: ``time`` and ``duration`` in seconds, and ``text``.
    blocks : tuple of (start, stop)
        The seconds during which the recorder ran. Between blocks, channels hold NaN.
    start : float
        The time of the first sample. All times count from the start of the file.
    start_time : datetime.datetime or None
        The date and the time of day at which the file starts, where it says.
    """

    name: str
    _signals: tuple[Channel, ...]
    events: pd.DataFrame = field(default_factory=event_table)
    blocks: tuple[tuple[float, float], ...] = ()
    start: float = 0.0
    start_time: datetime | None = None

    def __post_init__(self) -> None:
        if not any(channel.size for channel in self._signals):
            raise ReadError(f"{self.name} holds no samples. Export it again, with its signals.")
        names: dict[str, None] = {}
        for index, channel in enumerate(self._signals, 1):
            if not 0 < channel.fs < np.inf:
                raise ReadError(
                    f"{self.name} gives {channel.name!r} a rate of {channel.fs} Hz. Mend its "
                    "header."
                )
            name = channel.name.strip() or f"channel {index}"
            while name in names:
                name = f"{name} ({index})"
            names[name] = None
        renamed = tuple(replace(c, name=n) for c, n in zip(self._signals, names, strict=True))
        object.__setattr__(self, "_signals", renamed)
        object.__setattr__(
            self, "blocks", self.blocks or ((self.start, self.start + self.duration),)
        )

    @property
    def channels(self) -> list[str]:
        return [channel.name for channel in self._signals]

    @property
    def duration(self) -> float:
        return max(channel.size / channel.fs for channel in self._signals)

    def __iter__(self) -> Iterator[str]:
        return iter(self.channels)

    def __getitem__(self, name: str) -> Channel:
        found = [c for c in self._signals if c.name == name]
        found = found or [c for c in self._signals if _plain(c.name) == _plain(name)]
        found = found or [c for c in self._signals if _plain(name) in map(_plain, c._aliases)]
        if len(found) > 1:
            raise UnknownChannel(
                f"In {self.name}, {name!r} may be {listing([c.name for c in found])}. Name one."
            )
        if not found:
            raise UnknownChannel(
                f"{self.name} has no channel {name!r}. It has {listing(self.channels)}."
            )
        return found[0]

    def _overview(self) -> tuple[str, list[tuple[str, ...]]]:
        rows = [(c.name, f"{c.fs:g}", c.unit, f"{c.size:,}") for c in self._signals]
        counts = f"{len(self.blocks)} block(s), {len(self.events)} event(s)"
        return f"{self.name}: {self.duration:,.1f} s, {counts}", [
            ("channel", "Hz", "unit", "samples"),
            *rows,
        ]

    def __repr__(self) -> str:
        title, (header, *rows) = self._overview()
        return f"{title}\n{pd.DataFrame(rows, columns=header).to_string(index=False)}"

    def _repr_html_(self) -> str:
        return card(*self._overview())


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", str(name)).strip().casefold()


class UnknownChannel(KeyError, ValueError):
    def __str__(self) -> str:
        return str(self.args[0])


def listing(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:40])) + (", ..." if len(names) > 40 else "")


def narrow(
    recording: Recording, channels: Sequence[str] | None, start: float | None, stop: float | None
) -> Recording:
    """Some channels, over some seconds. Nothing is read."""
    names = [channels] if isinstance(channels, str) else channels
    chosen = recording._signals if names is None else tuple(recording[name] for name in names)
    origin = recording.start
    last = recording.start + recording.duration
    begin = origin if start is None else max(origin, number("start", start, 0))
    end = np.inf if stop is None else number("stop", stop)
    if not begin < min(end, last):
        raise ValueError(
            f"start must come before stop, and before the end of {recording.name} at "
            f"{last:,.1f} s. It is {begin:g}."
        )

    def cut(channel: Channel) -> Channel:
        first = round((begin - origin) * channel.fs)
        size = max(0, round(min((end - origin) * channel.fs, channel.size)) - first)
        return part_of(channel, first, size)

    events = recording.events
    if start is not None or stop is not None:
        events = events[(events.time + events.duration >= begin) & (events.time < end)].reset_index(
            drop=True
        )
    blocks = tuple(
        (max(a, begin), min(b, end)) for a, b in recording.blocks if b > begin and a < end
    )
    signals = tuple(map(cut, chosen))
    return replace(recording, _signals=signals, events=events, blocks=blocks, start=begin)
