"""Errors, warnings and tallies, as one line each."""

import math
import sys
from typing import Any

# What bad input or a missing resource raises. Anything else is a fault of ours.
EXPECTED = (ValueError, OSError, MemoryError, RuntimeError)


def complain(message: str) -> None:
    print(f"gpuemd: {message}", file=sys.stderr)


def show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    complain(f"warning: {message}")


def count_statuses(table: Any) -> str:
    return ", ".join(f"{count} {status}" for status, count in table.status.value_counts().items())


def tally(table: Any, column: str, where: str) -> int:
    """Name each failure, count the rest, and return the exit status."""
    failed = table[table.status == "failed"]
    for name, cause in zip(failed[column], failed.cause, strict=True):
        complain(f"{name}: {cause}")
    print(f"{count_statuses(table)}, {where}")
    return int(len(failed) > 0)


def show_findings(found: dict[str, Any]) -> None:
    """A cohort's means, and the differences between its groups."""
    from gpuemd.analysis.summary import agreement_table

    if "conditions" in found:
        show_changes(found["conditions"].means)
        groups = found["conditions"].groups
        for row in () if groups is None else groups.itertuples():
            if row.less and row.condition != row.baseline:
                print(f"  {row.condition}, {row.group} less {row.less}: {_change(row, ' points')}")
        lines = found["conditions"].slopes
        for row in () if lines is None else lines.dropna(subset="slope").itertuples():
            if row.condition != row.baseline:
                print(
                    f"  {row.condition}, for each unit of {row.by}: {row.slope:+.3g} points (95% "
                    f"interval {row.slope_low:+.3g} to {row.slope_high:+.3g})"
                )
    if "responses" in found:
        show_responses(found["responses"].means)
    for row in agreement_table(found).itertuples():
        print(
            f"  {row.comparison}: the belt lies {row.distance:.1f} points from the reference in "
            f"the median of {row.pairs:,}, and a guess of no change {row.constant_distance:.1f}. "
            f"{row.held_percent:.0f}% of its intervals hold the reference's change."
        )


def show_responses(table: Any) -> None:
    """Each response's mean over its first ten seconds. Its extreme would mostly show noise."""
    for event, rows in () if table is None else table.groupby("event", sort=False):
        mean = rows.change_percent[rows.time.between(0, 10)].mean()
        text = "not measured" if math.isnan(mean) else f"{mean:+.1f}% in the first 10 s"
        print(f"  Around {event}: {text}, over {rows.events.max():,} events.")


def _change(row: Any, unit: str = "%") -> str:
    if math.isnan(row.change_percent):
        return "not measured"
    known = not math.isnan(row.change_low)
    interval = f" (95% interval {row.change_low:+.1f} to {row.change_high:+.1f})" if known else ""
    return f"{row.change_percent:+.1f}{unit}{interval}"


def show_changes(table: Any) -> None:
    """Each condition's change from the baseline, if there are conditions."""
    for row in () if table is None else table.itertuples():
        plain = row.condition == row.baseline and not math.isnan(row.change_percent)
        reference = getattr(row, "reference_change_percent", math.nan)
        beside = "" if math.isnan(reference) else f"; the reference {reference:+.1f}%"
        text = "the baseline" if plain else f"{_change(row)}{beside}. {row.note}"
        if (share := getattr(row, "in_events_percent", 0)) >= 1:
            text = f"{text.rstrip('. ')}. {share:.0f}% of its beats lie in scored events."
        mixed = "revision" in table and table.revision.nunique() > 1
        name = f"{row.condition} (revision {row.revision})" if mixed else row.condition
        print(f"  {name}: {text}".rstrip())
