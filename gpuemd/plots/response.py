"""The figure of a response to events."""

from typing import Any

import pandas as pd

from gpuemd.plots.style import BLUE, GREEN, GREY, ORANGE, RED, axes

CURVES = (
    ("", "Stroke volume", BLUE),
    ("heart_rate_", "Heart rate", RED),
    ("cardiac_output_", "Cardiac output", GREEN),
)


def plot_response(response: pd.DataFrame, ax: Any = None) -> Any:
    """Draw stroke volume, heart rate and cardiac output around events, with their 95% intervals.

    Parameters
    ----------
    response : pandas.DataFrame
        From `event_response`. Times are in seconds, and changes in percent.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import gpuemd
    >>> s = gpuemd.simulate(duration=110)
    >>> out = gpuemd.stroke_volume(s.belt, s.fs, r_times=s.r_times)
    >>> gpuemd.plot_response(gpuemd.event_response(out, [20, 70])).get_xlabel()
    'Time from the event (s)'
    """
    if not {"time", "heart_rate_change_low", "events"} <= set(getattr(response, "columns", ())):
        raise ValueError("Expected the table that event_response returns.")
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(0, color=GREY, linewidth=0.8)
    for prefix, label, color in CURVES:
        mean, low, high = (response[f"{prefix}change_{p}"] for p in ("percent", "low", "high"))
        ax.fill_between(response.time, low, high, color=color, alpha=0.15, linewidth=0)
        ax.plot(response.time, mean, color=color, label=label, linewidth=1.2 if prefix else 2.2)
    if "reference_change_percent" in response:
        reference = response.reference_change_percent
        ax.plot(response.time, reference, "D:", color=ORANGE, markersize=3, label="Reference")
    ax.set(xlabel="Time from the event (s)", ylabel="Change from before the event (%)")
    ax.legend(frameon=False, title=f"{response.events.max():,} events, with 95% intervals")
    return ax
