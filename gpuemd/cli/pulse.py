"""gpuemd pulse."""

from argparse import Namespace
from pathlib import Path

from matplotlib.figure import Figure

import gpuemd
from gpuemd.io.columns import read_table
from gpuemd.io.naming import find_pressure
from gpuemd.io.output import write_table
from gpuemd.report.overview import save_figure


def pulse(args: Namespace) -> None:
    recording = gpuemd.read(args.file, start=args.start, stop=args.stop, fs=args.fs)
    channel = recording[args.channel or find_pressure(recording)]
    print(f"{args.file}\nChannel: {channel.name!r}.")
    try:
        reference = None if args.reference is None else float(args.reference)
    except ValueError:
        reference = read_table(Path(args.reference))
    result = gpuemd.pulse_contour(
        channel.values,
        channel.fs,
        kind=args.kind,
        blood_pressure=args.blood_pressure,
        reference=reference,
        estimator=args.estimator,
        unit=channel.unit or "signal units",
        start=recording.start,
    )
    figure = Figure(figsize=(10, 4), layout="constrained")
    result.plot(figure.subplots())
    save_figure(figure, args.out / "figure.png")
    write_table(result.beats.assign(unit=result.unit), args.out / "beats.csv")
    print(f"{result!r}\nWrote beats.csv and figure.png in {args.out}")
