"""Units of time, as people and files spell them."""

MINUTE = 60.0
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365.25 * DAY  # the Julian year
# "m" and "ma" are left out: they may be metres, and milliamperes.
SPELLINGS = {
    1e-9: "ns nsec nanosecond",
    1e-6: "us µs μs usec microsecond",
    1e-3: "ms msec millisecond",
    1.0: "s sec second",
    MINUTE: "min minute",
    HOUR: "h hr hour",
    DAY: "d day",
    7 * DAY: "wk week",
    YEAR / 12: "month",
    YEAR: "a y yr year",
    365 * DAY: "common_year",
    1e3 * YEAR: "ka ky kyr",
    1e6 * YEAR: "myr",
}
SECONDS = {word: seconds for seconds, words in SPELLINGS.items() for word in words.split()}
ORIGINS = ("since", "after", "before", "ago", "bp", "b2k", "ce", "ad")  # words after a unit
READABLE = {"years": YEAR, "days": DAY, "hours": HOUR}  # longest first
PLURALS = ("samples", "seconds", "minutes", "hours", "days", "weeks", "months", "years")
LEAST_COUNT = 3  # of a unit in a span, for an axis to be drawn in it


def seconds_in(unit: object) -> float | None:
    """The length of a unit such as "ms", "Years" or "days since 1850-01-01". None if not known."""
    word, *rest = str(unit).lower().split() or [""]
    if rest and rest[0] not in ORIGINS:
        return None
    if word in SECONDS:
        return SECONDS[word]
    singular = word.removesuffix("s")
    return SECONDS.get(singular) if len(singular) > 1 else None


def readable_unit(span: float) -> str:
    """The unit to draw so many seconds in."""
    return next((name for name, length in READABLE.items() if span >= LEAST_COUNT * length), "s")


def in_words(seconds: float) -> str:
    unit = readable_unit(LEAST_COUNT * seconds)
    rounded = float(f"{seconds / READABLE.get(unit, 1):.3g}")
    return f"{rounded:,g} {unit}"


def frequency_unit(unit: str) -> str:
    """The unit of frequency that goes with a unit of time."""
    if unit == "s":
        return "Hz"
    return f"cycles per {unit.removesuffix('s') if unit in PLURALS else unit}"
