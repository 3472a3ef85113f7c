"""gpuemd pulse."""

from argparse import Namespace
from pathlib import Path

import gpuemd
from gpuemd.cli import options

SUMMARY = "measure stroke volume from the contour of a pressure or RF pulse"
EXAMPLE = "icu.hea --channel ABP --reference 70"


def arguments(add: options.Add) -> None:
    add("file", type=Path, metavar="FILE")
    add("--channel", metavar="NAME", help="default: the arterial pressure, found by name")
    add(
        "--kind",
        choices=("pressure", "rf"),
        default="pressure",
        help="rf: a radio-frequency phase signal",
    )
    add(
        "--blood-pressure",
        type=float,
        nargs=2,
        metavar=("SYS", "DIA"),
        help="scale the pulse to these mmHg",
    )
    add(
        "--reference",
        metavar="ML|FILE",
        help="calibrate to a mean stroke volume, or to a table of beats",
    )
    add("--unit", help="in place of the file's own; for rf, deg or rad")
    add("--estimator", choices=("area", "map"), default="area", help="default: the systolic area")
    options.reading(add)
    options.out(add)


def run(args: Namespace) -> None:
    from matplotlib.figure import Figure

    from gpuemd.io.naming import find_pressure
    from gpuemd.io.output import write_table
    from gpuemd.io.tables.records import read_beats
    from gpuemd.report.overview import save_figure

    recording = gpuemd.read(args.file, **options.reading_keywords(args))
    channel = recording[args.channel or find_pressure(recording)]
    print(f"{args.file}\nChannel: {channel.name!r}.")
    try:
        reference = None if args.reference is None else float(args.reference)
    except ValueError:
        reference = read_beats(Path(args.reference), args.encoding)
    result = gpuemd.pulse_contour(
        channel.values,
        channel.fs,
        kind=args.kind,
        blood_pressure=args.blood_pressure,
        reference=reference,
        estimator=args.estimator,
        unit=args.unit or channel.unit or "signal units",
        start=recording.start,
    )
    figure = Figure(figsize=(10, 4), layout="constrained")
    result.plot(figure.subplots())
    save_figure(figure, args.out / "figure.png")
    write_table(result.beats.assign(unit=result.unit), args.out / "beats.csv")
    print(f"{result!r}\nWrote beats.csv and figure.png in {args.out}")
