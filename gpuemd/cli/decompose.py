"""gpuemd decompose."""

from argparse import Namespace
from pathlib import Path

import gpuemd
from gpuemd.cli import options

SUMMARY = "decompose one channel, and write its modes as Zarr"
EXAMPLE = "night.edf --channel Thorax --members 1000 --out modes.zarr"


def arguments(add: options.Add) -> None:
    add("file", type=Path, metavar="FILE")
    add("--channel", metavar="NAME", help="default: the only channel, or else the belt")
    add(
        "--method",
        choices=("emd", *options.ENSEMBLES, "ceemdan", "iceemdan"),
        default="eemd",
        help="default: eemd",
    )
    add("--members", type=int, default=100, metavar="N", help="pairs, for ceemd (default: 100)")
    add("--seed", type=int, default=0, help="default: 0")
    options.ensemble(add)
    options.reading(add)
    add("--out", type=Path, default=Path("modes.zarr"), help="default: modes.zarr")
    options.compute(add)


def run(args: Namespace) -> None:
    import numpy as np

    from gpuemd.engine.methods.decompose import decompose
    from gpuemd.engine.settings import EmdSettings
    from gpuemd.io.naming import find_belts
    from gpuemd.io.output import whole_file
    from gpuemd.io.recording import listing

    members, noise = (1, 0.0) if args.method == "emd" else (args.members, args.noise)
    settings = EmdSettings(args.method, members, noise, args.sifts, args.modes, seed=args.seed)
    about = args.out / "zarr.json"
    if args.out.exists() and not (
        about.is_file() and '"gpuemd_modes"' in about.read_text(encoding="utf-8")
    ):
        raise ValueError(
            f"{args.out} exists, and does not hold earlier modes. Choose another --out."
        )
    recording = gpuemd.read(args.file, start=args.start, stop=args.stop, fs=args.fs)
    try:
        name = (
            args.channel
            or (recording.channels if len(recording.channels) == 1 else find_belts(recording))[0]
        )
    except ValueError:
        raise ValueError(
            f"Choose a channel with --channel from {listing(recording.channels)}."
        ) from None
    channel = recording[name]
    print(f"{args.file}\nChannel: {channel.name!r}.", flush=True)
    if np.isnan(channel.values).any():
        first = recording.start + np.isnan(channel.values).argmax() / channel.fs
        raise ValueError(
            f"{channel.name!r} has missing samples, the first at {first:.3f} s. Choose a span "
            "without any, with --start and --stop."
        )
    d = decompose(channel.values, settings, args.backend, args.threads)
    dataset = d.to_xarray().assign_coords(
        time=recording.start + np.arange(channel.size) / channel.fs
    )
    dataset.attrs.update(
        gpuemd_modes=1,
        version=gpuemd.__version__,
        channel=channel.name,
        unit=channel.unit,
        fs=channel.fs,
    )
    with whole_file(args.out) as draft:
        dataset.to_zarr(draft, zarr_format=3, consolidated=False)
    table = gpuemd.mode_table(d, channel.fs).to_string(float_format="{:.3g}".format)
    print(f"{d!r}\n{table}\nWrote {args.out}")
